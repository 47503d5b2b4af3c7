"""The ``control`` node: the selected controller under the safety supervisor."""

import os
import socket
import time
from collections import deque
from typing import Any

from geometry_msgs.msg import Twist, TwistStamped
from std_srvs.srv import SetBool

from sigi_control.command import Command
from sigi_logs import wire
from sigi_nodes.nodes import switching
from sigi_nodes.nodes.base import ERROR, IDLE, OK, PUBLISH_EVERY, WARN, Host, Report, StackNode
from sigi_nodes.nodes.control_inputs import ControlInputs
from sigi_nodes.nodes.latency import DelayCheck, Delays
from sigi_nodes.nodes.markers import StateMarker, region_markers
from sigi_nodes.nodes.parameters import Setting
from sigi_nodes.nodes.strongest import StrongestCertificate
from sigi_nodes.nodes.tally import Tally
from sigi_nodes.nodes.tasks import Selection
from sigi_nodes.nodes.velocity import VelocityInbox
from sigi_nodes.transport.clock import Stalls
from sigi_nodes.transport.network import stacks_in_sight
from sigi_runtime.control import ControlStage, inside_region
from sigi_runtime.supervisor import Mode

_WARNING_PERIOD = 2.0  # s, between warnings about cmd_vel
_REGION_PERIOD = 2.0  # s, between pictures of the region
_FREEZE = 0.5  # s, the shortest pause of this node that casts doubt on what waited for it
_HANDOVER_TIME = 10.0  # s, after which the ticks are taken to have stopped


class ControlNode(StackNode):
    """Turns each ``state`` into ``reference`` and ``motor_command``."""

    SETTINGS = (
        *switching.SETTINGS,
        PUBLISH_EVERY,
        Setting(
            "use_stamped_vel",
            True,
            "While nobody publishes cmd_vel, it is TwistStamped, else Twist. Both are obeyed.",
            read_only=True,
        ),
        Setting("auto_arm", False, "Arm once, when calibrated and upright.", read_only=True),
        Setting("auto_track", False, "Run the manoeuvre when first armed.", read_only=True),
        Setting("duration", 0.0, "Stop after this many seconds; 0 for never.", bounds=(0, 1e7)),
        Setting(
            "nodes_timeout",
            2.0,
            "Seconds for which a robot balances on while the nodes' process is frozen.",
            bounds=(0.02, 60),
            read_only=True,
        ),
    )
    stage: ControlStage

    def __init__(self, name: str, host: Host) -> None:
        super().__init__(name, host)
        self.tally = Tally(self.robot.sample_time)
        self._first_cut = ""
        self._delay_check = DelayCheck(self.robot)
        self._switch = switching.Switch(self, self._install, self._refusal)
        self._commands, self._references = self.outlet("motor_command"), self.outlet("reference")
        self._command_topic = self.resolve_topic_name("motor_command")
        self._markers, self._taken = self.outlet("markers"), self.outlet("_cmd_vel")
        kind = TwistStamped if self.settings["use_stamped_vel"] else Twist
        self._velocities = VelocityInbox(self, kind)
        self._stalls = Stalls(max(self.robot.control.command_timeout, _FREEZE))
        self._inside: bool | None = None
        self._since, self._drawn, self._warned = 0, 0.0, 0.0
        self.selection = self._switch.start()
        self._strongest = StrongestCertificate(self.selection)
        self._changes = deque([self.selection])  # accepted, and not yet in charge
        self._picture = region_markers(self.robot.state_limits, self.selection)
        self._ball = StateMarker(self.robot.state_limits)
        self.create_service(SetBool, "~/arm", self._arm, callback_group=self.service_group)
        self.trigger("track", self._start_tracking)

    def open(self) -> None:
        """Subscribe to the state, and to what else a direct call would bring."""
        law, auto_arm = self.selection.law, self.settings["auto_arm"]
        self.stage = ControlStage(self.robot, law, auto_arm=auto_arm)
        self.stage.auto_track = self.settings["auto_track"]
        self._inputs = ControlInputs(self)

    def step(self) -> None:
        """Act on the newest state. Once there has been one, their absence is acted on too."""
        estimate = self._inputs.estimate(IDLE if self.stepped else 2 * self.robot.sample_time)
        if estimate is None and (self.stepped or not self.stamp):
            return
        now = estimate.stamp if estimate and self.stepped else self.host.clock.now()
        with self.host.lock:
            while self._changes:
                self.stage.law = self.take_charge(now).law
            self.take_velocities(now)
            if problem := self._inputs.motor_problem():
                self.stage.fault(problem)
            wheels = self._inputs.wheels()
            command = self.stage.step(estimate, now, self._inputs.sensor_problem, wheels)
            for buttons in self._inputs.buttons():
                self.stage.press(buttons)
        self.publish(command, now, now if self.sim_time else self.host.clock.now())
        if 0 < self.settings["duration"] <= self.tally.seconds:
            self.host.stop()

    def take_charge(self, now: int) -> Selection:
        """Note that the next of the selected laws runs from this tick on, and return it."""
        previous, self.selection = self.selection.law, self._changes.popleft()
        law, self._since = self.selection.law, now
        self._inside, self._drawn = None, 0.0
        self.tally.switch()
        if self._strongest.selection is not self.selection:
            self._strongest.cancel()
            self._strongest = StrongestCertificate(self.selection)
        if self.host.recorder:
            self.host.recorder.note(law.name, law.digest, now)
        change = f", in place of {previous.name}" if self.stamp else ""
        self.log(
            f"controller {law.name} (certificate: {self.selection.certificate}, "
            f"digest: {law.digest[:12]}) is in charge{change}",
            warning=False,
        )
        return self.selection

    def take_velocities(self, now: int) -> None:
        """Pass ``cmd_vel`` on to the stage, unless it may have waited through a freeze."""
        self._stalls.run()
        for message in self._velocities:
            if self._doubtful:
                continue
            twist = getattr(message, "twist", message)
            stamp = wire.stamp_of(message) if twist is not message else 0
            if stamp:  # from the sender's clock to ours
                stamp = now - (self.get_clock().now().nanoseconds - stamp)
            accepted, reason = self.stage.drive(twist.linear.x, twist.angular.z, stamp, now)
            if accepted:
                taken = wire.encode_velocity(now, twist.linear.x, twist.angular.z)
                self._taken.send(now, taken, not self.host.composed)
            elif time.monotonic() - self._warned > _WARNING_PERIOD:
                self._warned = time.monotonic()
                self.log(f"cmd_vel is ignored: {reason}")

    def publish(self, command: Command, now: int, done: int) -> None:
        """After a step from ``now`` to ``done``: publish it, count it, and report any change."""
        stamp, wanted = command.stamp, self.due() or not self.host.composed
        self._commands.send(stamp, wire.encode_command(command), wanted)
        self._references.send(stamp, wire.encode_reference(stamp, command.reference), wanted)
        if stamp != self.stamp:
            self.stamp = stamp
            self.tally.tick(stamp, done - stamp)
        if (mode := self.stage.mode) is not self.tally.mode:
            if mode not in (Mode.FALLEN, Mode.FAULT):
                self.log(self._headline(), warning=False)
            elif self.tally.mode is Mode.BALANCING:
                self._first_cut = self._first_cut or self._headline()
            self.tally.enter(mode)
            self.report()
        elif self._since == now:
            self.report()

    def poll(self) -> None:
        """See whether the state is in the certified region, and draw both."""
        self._velocities.follow()
        if self.stamp:
            self._strongest.start(self.robot)
        with self.host.lock:
            state = self.stage.loop_state
        self._inside = inside_region(self.selection.law, state)
        self.tally.look(self._inside)
        if self._markers.heard:
            if time.monotonic() - self._drawn > _REGION_PERIOD:
                self._drawn = time.monotonic()
                self._markers.send(self.stamp, self._picture)
            error = state.error if state else None
            self._markers.send(self.stamp, self._ball.message(error, self._inside))

    def status(self) -> Report:
        """Report the mode, the controller and its certificate."""
        selection, mode = self.selection, self.stage.mode
        level = ERROR if mode in (Mode.FALLEN, Mode.FAULT) else OK
        message = self._headline()
        if selection.overridden:
            level = max(level, WARN)
            message += f"; UNCERTIFIED network, by override ({selection.overridden})"
        if self.count_publishers(self._command_topic) > 1:
            level = max(level, WARN)
            message += "; another stack shares this namespace, and its commands and services"
        delays = self._measured_delays()
        uncovered = self._delay_check.problem(delays)
        if uncovered and selection.certificate == "robust":
            level = max(level, WARN)
            message += f"; {uncovered}"
        if self._velocities.problem:
            level = max(level, WARN)
            message += f"; {self._velocities.problem}"
        process = os.getppid() if self.host.composed else os.getpid()  # the one that ticks
        stacks = stacks_in_sight(self)
        strongest = self._strongest.model
        judged = strongest == "robust" and delays is not None
        values = {
            **self.summary(),
            "digest": selection.law.digest,
            "require": self.settings["require"],
            "selected_at": self._since,
            "strongest_certificate": strongest,
            "checking": self._strongest.checking,
            "inside_region": self._inside,
            "delay": delays and delays.usual,
            "delay_least": delays and delays.least,
            "delay_longest": delays and delays.longest,
            "delay_covered": not uncovered if judged else None,
            "delay_problem": uncovered if judged else None,
            "tracking": self.stage.tracking,
            "loading": self._switch.loading,
            "refused": self._switch.refusal,
            "process": f"{socket.gethostname()}:{process}",
            "stacks": stacks.total(),
            "stacks_here": stacks[self.get_namespace().rstrip("/")],
        }
        return Report(level, message, values)

    @property
    def trouble(self) -> str:
        """What first cut the motors, or else a fault that still stands; empty if neither."""
        return self._first_cut or (self._headline() if self.stage.mode is Mode.FAULT else "")

    def summary(self) -> dict[str, Any]:
        """Describe the run so far."""
        return {
            "mode": str(self.stage.mode),
            "reason": self.stage.reason,
            "controller": self.selection.law.name,
            "certificate": self.selection.certificate,
            **self.tally.figures(),
            "shed_ticks": self.host.shed_ticks,
        }

    def close(self) -> None:
        """Give up a check that is under way. Split, also spare the motors their time-out."""
        self._switch.close()
        if self.stamp and not (self.host.composed or self.simulated):
            stamp = self.host.clock.now()
            self._commands.send(stamp, wire.encode_command(Command(stamp, 0.0, 0.0, None, 0.0)))
        self._strongest.close()

    @property
    def _doubtful(self) -> bool:
        """Whether a request may be old: the loop has gone on while this node stood."""
        return self.host.composed and self._stalls.recent

    def _measured_delays(self) -> Delays | None:
        """Where time passes only with the ticks, what the wall clock shows is no delay."""
        if self.stepped:
            return None
        return self.host.delays.summary() if self.host.composed else self._inputs.delays()

    def _refusal(self, selection: Selection) -> str:
        """A Balboa's delay is only warned of, as it grows with a passing load and nothing else."""
        concerned = self.drivers and selection.certificate == "robust"
        return self._delay_check.refusal(self.host.delays.summary()) if concerned else ""

    def _headline(self) -> str:
        mode, reason = self.stage.mode, self.stage.reason
        return f"{mode}: {reason}" if reason else str(mode)

    def _install(self, selection: Selection) -> None:
        self._picture = region_markers(self.robot.state_limits, selection)
        with self.host.lock:  # from here on, no step calls the previous law
            self._changes.append(selection)
        if self.host.loop:
            self.host.loop.select(selection.law)
        # The answer waits for a tick, or the next change could replace this one before it has run.
        end = time.monotonic() + _HANDOVER_TIME
        while self._changes and self.stamp and not self.host.stopping and time.monotonic() < end:
            time.sleep(self.robot.sample_time)

    def _arm(self, request: Any, response: Any) -> Any:
        if request.data and (objection := self._objection()):
            response.message = objection
            return response
        with self.host.lock:
            answer = self.stage.arm() if request.data else self.stage.disarm()
        response.success, response.message = answer
        return response

    def _objection(self) -> str:
        """Return what this node knows against arming, which the supervisor cannot."""
        if self._doubtful and not self.simulated:
            return "the ROS nodes were frozen, so this request may be old; repeat it"
        if self.count_publishers(self._command_topic) > 1:
            return (
                "another stack shares this namespace, and would be armed too; "
                "stop it, or give each stack its own --namespace"
            )
        return "" if self.settings["allow_uncertified"] else self._refusal(self.selection)

    def _start_tracking(self) -> tuple[bool, str]:
        with self.host.lock:
            return self.stage.track()
