"""The page in a real browser. One browser, one view and one stack serve all of these tests."""

import re
from contextlib import ExitStack, contextmanager

import pytest
from browser import chromium
from geometry_msgs.msg import TwistStamped
from stacks import SIGI, descendants, gone, lqr_as_network, own_domain, quick_config, started, until
from stacks import up as stack_up

from sigi_analysis.report.images import find_browser
from sigi_logs.bag_reader import Bag
from sigi_nodes.transport.inbox import Inbox, best_effort
from sigi_nodes.view.playback import Playback

pytestmark = pytest.mark.skipif(not find_browser(), reason="no Chromium or Chrome on PATH")
MARKUP = "<img id=injected src=x>"


def address_in(log):
    return until(lambda: re.search(r"The view is at (\S+)\n", log.read_text()))[1]


def line(name):
    """Return JavaScript for the values of a line of the strip charts."""
    return f"($('#strips').data?.find((line) => line.name == '{name}').y ?? [])"


class Lab:
    """``sigi view`` with its page open, and a stack that is started when a test needs one."""

    def __init__(self, folder, config, held):
        self.folder, self.config, self.stack = folder, config, None
        self._running = held.enter_context(ExitStack())
        held.enter_context(started(*SIGI, "view", "--port=0", log=folder / "view.log"))
        self.new_tab = held.enter_context(chromium())
        self.address, self.tab = address_in(folder / "view.log"), self.new_tab()
        self.tab.resize(390, 200)  # only what is in sight is drawn, which spares the processor
        self.tab.visit(self.address)
        self.greeting = self.tab.until("/stack/.exec($('#notice').textContent)?.input")

    def balance(self):
        if not self.stack:
            stack = stack_up("sim", "--view", self.config, log=self.folder / "up.log")
            self.stack = self._running.enter_context(stack)
        self.stack.wait_for_mode("balancing")
        self.tab.until_text("#mode", "balancing")
        return self.tab, self.stack

    def stop(self):
        self._running.close()
        self.stack = None

    @contextmanager
    def other_tab(self):
        tab = self.new_tab()
        try:
            yield tab
        finally:
            tab.close()
            self.tab.command("Page.bringToFront")


@pytest.fixture(scope="module")
def opened(robot, tmp_path_factory):
    folder = tmp_path_factory.mktemp("page")
    with own_domain(folder / "ros"), ExitStack() as held:
        yield Lab(folder, quick_config(robot, folder), held)


@pytest.fixture
def lab(opened):
    opened.tab.scroll_to("#commands")
    yield opened
    assert not opened.tab.errors
    ours = (opened.address, opened.address.replace("http", "ws"), "data:")
    assert [url for url in opened.tab.requests if not url.startswith(ours)] == []
    assert "Traceback" not in (opened.folder / "view.log").read_text()


def ask(tab, button, answer):
    """Click a button and await this answer; again, if a slow machine has held the request up."""

    def answered():
        tab.click(button)
        text = tab.until("!$('#answer').hidden && $('#answer').textContent")
        assert answer in text or "try again" in text or "no stack" in text, text
        return answer in text

    until(answered)


def test_the_page_says_when_there_is_no_stack_and_joins_each_new_one(lab):
    assert lab.greeting.startswith("No stack yet")
    lab.balance()
    lab.tab.scroll_to("#strips")
    lab.tab.until(f"{line('pitch')}.length")
    beside = [pid for name, pid in descendants(lab.stack.process.pid).items() if " view " in name]
    assert address_in(lab.stack.log).startswith("http://127.0.0.1:")
    lab.stop()
    assert [gone(pid) for pid in beside] == [True]
    lab.tab.until_text("#notice", "The stack has stopped")
    assert lab.tab.value("$('#arm').disabled && $('#track').matches(':disabled')")
    assert "No stack is in sight" in lab.tab.value("$('#disarm').click(); $('#answer').textContent")
    lab.tab.until_text("#answer", "disarm: ")
    last = lab.tab.value(f"{line('pitch')}.join()")
    tab, _ = lab.balance()
    tab.until(
        f"$('#notice').hidden && {line('pitch')}.length && {line('pitch')}.join() != '{last}'"
    )


def test_the_robot_its_signals_and_its_region_are_drawn_within_a_phones_width(lab):
    tab, _ = lab.balance()
    tab.until_text("#certificate", "linear certificate")
    tab.until_text("#where", "in the safe region")
    tab.until_text("[data-node=motors]", "driving")
    tab.scroll_to("#slices")
    tab.until("$('#slices').querySelectorAll('image, .point').length == 4")
    tab.scroll_to("#scene")
    shape = "$('#scene').data?.find((part) => part.name == 'robot').x.join()"
    before = tab.until(shape)
    tab.until(f"{shape} != '{before}'")
    tab.scroll_to("#strips")
    tab.until(f"{line('left')}.some((volts) => Math.abs(volts) > 0.1)")
    assert tab.value("$('#scene canvas').width > 0 && !$('.no-webgl')")
    assert tab.value("document.documentElement.scrollWidth <= innerWidth")


def test_the_buttons_command_the_stack(lab):
    tab, stack = lab.balance()
    ask(tab, "#push", "pushed with 0.02")
    ask(tab, "#calibrate", "disarm it first")
    ask(tab, "#disarm", "disarmed")
    stack.wait_for_mode("ready")
    ask(tab, "#arm", "")
    stack.wait_for_mode("balancing")
    ask(tab, "#track", "at rest")
    tab.until_text("#mode", "manoeuvre")
    ask(tab, "#reverify", "started")
    tab.until("$('#verification progress').checkVisibility()")
    ask(tab, "[data-action=cancel_reverify]", "cancelling")
    tab.until_text("#verification p", "cancelled")
    stack.disarm()
    stack.wait_for_mode("ready")
    stack.arm()


def test_a_controller_is_chosen_and_its_name_stays_text(lab, robot):
    tab, stack = lab.balance()
    path = lqr_as_network(robot, lab.folder / f"{MARKUP}.json")
    tab.value(f"$('#choice').value = ''; $('#path').value = '{path}'")
    ask(tab, "#select", f"{MARKUP}.json has no linear certificate")
    stack.select(path, allow_uncertified=True)
    for place in ("#controller", "#choice", "#notice", "[data-node=control]"):
        tab.until_text(place, MARKUP)
    tab.until_text("#certificate", "UNCERTIFIED")
    assert tab.value("!$('#injected') && $('#drawn').hidden")
    tab.value("$('#choice').value = 'default'")
    ask(tab, "#select", "selected default")
    assert stack.get("control", "allow_uncertified") is False
    tab.until_text("#require", "keep requiring a linear proof")


def test_driving_ends_when_the_key_is_up_the_tab_is_hidden_or_the_page_is_silent(lab):
    tab, stack = lab.balance()
    inbox = Inbox(stack.node, TwistStamped, "cmd_vel", best_effort(1000))

    heard = []

    def commands():
        heard.extend((round(m.twist.linear.x, 9), round(m.twist.angular.z, 9)) for m in inbox)
        return heard

    def drive(key, wanted):
        until(lambda: tab.key(key, down=True) or wanted in commands(), pause=0.1)

    def stopped():  # for good, as the view then withdraws its publisher
        until(lambda: not stack.node.count_publishers("/cmd_vel"))
        return commands()[-1] == (0, 0)

    drive("KeyW", (0.15, 0))
    tab.key("KeyW", down=False)
    assert tab.value("!$('#pad .held')")
    until(lambda: commands()[-1] == (0, 0))

    drive("ArrowLeft", (0, 0.9))
    with lab.other_tab():
        tab.until("document.hidden")
        assert stopped()
    tab.until("!document.hidden")
    assert tab.value("!$('#pad .held')")

    drive("KeyS", (-0.15, 0))
    tab.command("Debugger.enable")
    tab.command("Debugger.pause")  # the socket stays open and says nothing, as when Wi-Fi is lost
    assert stopped()
    tab.command("Debugger.disable")
    tab.key("KeyS", down=False)
    stack.node.destroy_subscription(inbox.subscription)
    stack.disarm()
    stack.wait_for_mode("ready")
    stack.arm()


def test_a_bag_is_played_behind_a_token_and_offers_no_command(lab, bag, served):
    with lab.other_tab() as tab:
        tab.resize(390, 40)  # too low to show the robot, whose WebGL is slow to start
        tab.visit(served(Playback(Bag(bag)), token="right"))
        tab.until_text("#title", f"{bag.name}, a simulated recording")
        tab.until_text("#play", "Play")  # it has come to the end
        tab.until_text("#controller", "default")
        tab.until_text("#where", "region")
        tab.scroll_to("#strips")
        tab.until(f"{line('position')}.at(-1) > 0.1")
        seek = "$('#seek').value = 0.5; $('#seek').dispatchEvent(new Event('input'))"
        until(lambda: tab.value(f"{seek}; $('#mode').textContent == 'calibrating'"), pause=0.2)
        tab.until(f"Math.abs({line('position')}.at(-1)) < 0.01")
        assert tab.value("!$('#injected') && !$('#arm').checkVisibility()")
        assert not tab.errors
