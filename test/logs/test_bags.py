import resource
import shutil
import signal
import subprocess
import sys
import time

import pytest
import yaml
import zstandard
from mcap.reader import make_reader
from mcap.writer import CompressionType, Writer
from rosbags import rosbag2
from rosbags.highlevel import AnyReader

from sigi_common.errors import InputError
from sigi_logs.bag_reader import Bag, is_bag
from sigi_logs.bag_writer import BagWriter
from sigi_logs.message_types import IMU, STRING, encode_string, typestore

TALKER = {"/topic": 10, "/rosout": 10, "/parameter_events": 0}
PUBLIC = {
    "talker_sqlite3": TALKER,
    "talker_mcap": TALKER,
    "convert_a_sqlite3": {"a_empty": 100, "b_basictypes": 50},
    "cdr_test_mcap": {"/array_topic": 4, "/test_topic": 3},
}
RECORDER = """
import os, sys, time
from sigi_logs.bag_writer import BagWriter
from sigi_logs.message_types import STRING, encode_string
from sigi_model.robot.config import load_robot
with BagWriter(sys.argv[1], load_robot()) as bag:
    bag.add_topic("/count", STRING)
    for count in range(int(sys.argv[2])):
        bag.write("/count", count, encode_string(f"{count} {os.urandom(50).hex()}"))
        time.sleep(0.002)
    print(bag.error, flush=True)
    sys.stdin.read()
print(bag.error)
"""


def texts(bag, topic="/count"):
    return [bag.decode(message).data for message in bag.messages([topic])]


def foreign_bag(folder, numbers, storage="MCAP", compression="NONE"):
    writer = rosbag2.Writer(folder, version=9, storage_plugin=rosbag2.StoragePlugin[storage])
    writer.set_compression(rosbag2.CompressionMode[compression], rosbag2.CompressionFormat.ZSTD)
    with writer:
        link = writer.add_connection("/count", STRING, typestore=typestore())
        for number in numbers:
            writer.write(link, number, encode_string(str(number)))
    return next(path for path in folder.iterdir() if path.name != "metadata.yaml")


@pytest.mark.parametrize("name", PUBLIC)
def test_public_bags_give_their_counts_as_a_folder_and_as_a_file(data, name):
    folder = data / "bags" / name
    before = sorted(folder.iterdir())
    for path in (folder, *before):
        assert is_bag(path)
        assert (Bag(path).counts, Bag(path).damage) == (PUBLIC[name], [])
    assert sorted(folder.iterdir()) == before


def test_a_bag_without_the_needed_topic_says_which_it_has(data):
    bag = Bag(data / "bags" / "talker_mcap")
    assert texts(bag, "/topic") == [f"Hello, world! {i}" for i in range(10)]
    with pytest.raises(InputError, match=r"imu/data_raw.*/rosout \(10\).*/topic \(10\)"):
        bag.find("imu/data_raw", type=IMU)


@pytest.mark.parametrize("storage", ["MCAP", "SQLITE3"])
@pytest.mark.parametrize("compression", ["NONE", "FILE", "MESSAGE"])
def test_compressed_bags_read_with_and_without_metadata(tmp_path, storage, compression):
    file = foreign_bag(tmp_path / "bag", range(5), storage, compression)
    assert texts(Bag(tmp_path / "bag")) == list("01234")
    (tmp_path / "bag" / "metadata.yaml").unlink()
    assert texts(Bag(tmp_path / "bag")) == texts(Bag(file)) == list("01234")


@pytest.mark.parametrize("storage", ["MCAP", "SQLITE3"])
def test_a_split_bag_reads_in_order_and_names_a_missing_part(tmp_path, storage):
    (folder := tmp_path / "split").mkdir()
    names = []
    for part in range(12):
        file = foreign_bag(tmp_path / f"part{part}", [part], storage)
        names.append(shutil.move(file, folder / f"split_{part}{file.suffix}").name)
    (folder / f"{names[0]}.zstd").write_bytes(zstandard.compress((folder / names[0]).read_bytes()))
    assert texts(Bag(folder)) == [str(part) for part in range(12)]
    listing = {"rosbag2_bagfile_information": {"relative_file_paths": names}}
    (folder / "metadata.yaml").write_text(yaml.safe_dump(listing))
    (folder / names[3]).unlink()
    assert Bag(folder).damage == [f"{names[3]} is listed in metadata.yaml, but missing"]


@pytest.mark.parametrize("compression", [*CompressionType, None])
def test_damage_loses_only_the_damaged_part(tmp_path, compression):
    path = tmp_path / "bag.mcap"
    writer = Writer(str(path), 400, compression, use_chunking=compression is not None)
    writer.start("ros2")
    channel = writer.register_channel("/count", "cdr", writer.register_schema(STRING, "", b""))
    for number in range(100):
        writer.add_message(channel, number, encode_string(str(number)), number)
    writer.finish()
    whole = path.read_bytes()
    with path.open("rb") as stream:
        oracle = make_reader(stream)
        expected = [message.data for *_, message in oracle.iter_messages()]
        chunks = oracle.get_summary().chunk_indexes
    counts = []
    for size in range(600, len(whole) - 40, 97):
        path.write_bytes(whole[:size])
        bag = Bag(path)
        counts.append(bag.counts["/count"])
        assert [message.data for message in bag.messages()] == expected[: counts[-1]]
        assert "cut short" in bag.damage[0]
    assert counts == sorted(counts)
    assert counts[-1] == 100
    if chunks:
        at = chunks[3].chunk_start_offset + chunks[3].chunk_length // 2
        path.write_bytes(whole[:at] + b"\xff" * 8 + whole[at + 8 :])
        bag = Bag(path)
        assert 85 < bag.counts["/count"] < 100
        assert texts(bag)[-1] == "99"
        assert "skipped" in bag.damage[0]


def test_a_cut_sqlite_file_gives_its_first_messages(tmp_path):
    file = foreign_bag(tmp_path / "bag", range(3000), "SQLITE3")
    file.write_bytes(file.read_bytes()[:-20_000])
    bag = Bag(file)
    assert 1000 < bag.counts["/count"] < 3000
    assert "damaged" in bag.damage[0]


@pytest.mark.parametrize(
    ("name", "content", "cause"),
    [
        ("a.mcap", b"", "not a ROS 2 bag"),
        ("a.bag", b"#ROSBAG V2.0", "rosbags-convert"),
        ("a.mcap", b"\x89MCAP0\r\n\x01" + b"\xff" * 20, "holds no topics"),
        ("a.db3", b"SQLite format 3\0" + b"x" * 200, "holds no topics"),
        ("a.zstd", zstandard.compress(b"some other file"), "neither MCAP nor sqlite3"),
    ],
)
def test_other_files_are_refused(tmp_path, name, content, cause):
    (tmp_path / name).write_bytes(content)
    with pytest.raises(InputError, match=cause):
        Bag(tmp_path / name)


@pytest.mark.parametrize("live", [True, False])
def test_a_recording_is_standard_and_holds_its_configuration(robot, tmp_path, live):
    with BagWriter(tmp_path / "run", robot, live=live) as writer:
        writer.add_topic("/lab/count", STRING)
        writer.note_controller("default", "abc", 10**9)
        for number in range(1, 4):
            writer.write("/lab/count", number * 10**9, encode_string(str(number)))
    bag = Bag(tmp_path / "run")
    assert (bag.robot, bag.controllers) == (robot, [(10**9, "default", "abc")])
    assert (bag.duration, bag.damage) == (2, [])
    assert bag.find("count", type=STRING) == "/lab/count"
    with AnyReader([tmp_path / "run"]) as reader:
        read = [reader.deserialize(raw, link.msgtype).data for link, _, raw in reader.messages()]
        assert read[2:] == list("123")
        assert {name: info.msgcount for name, info in reader.topics.items()} == bag.counts
        qos = {link.topic: link.ext.offered_qos_profiles[0] for link in reader.connections}
    assert qos["/sigi/configuration"].durability.name == "TRANSIENT_LOCAL"
    assert qos["/lab/count"].reliability.name == "RELIABLE"
    with pytest.raises(InputError, match="exists already"):
        BagWriter(tmp_path / "run", robot)


def recorder(folder, count, **options):
    command = [sys.executable, "-c", RECORDER, str(folder), str(count)]
    pipe = subprocess.PIPE
    return subprocess.Popen(command, stdin=pipe, stdout=pipe, text=True, **options)


def test_a_killed_recorder_leaves_everything_but_its_last_moment(robot, tmp_path):
    with recorder(tmp_path / "run", 300) as process:
        process.stdout.readline()
        deadline = time.monotonic() + 60  # generous: a loaded machine may starve the thread
        while time.monotonic() < deadline:
            time.sleep(0.5)
            if (tmp_path / "run/metadata.yaml").exists() and len(
                texts(Bag(tmp_path / "run"))
            ) == 300:
                break
        process.send_signal(signal.SIGKILL)
    bag = Bag(tmp_path / "run")
    assert (bag.counts["/count"], bag.robot) == (300, robot)
    assert "cut short" in bag.damage[0]


def test_a_full_disk_ends_the_recording_but_not_the_program(robot, tmp_path):
    def fill():
        resource.setrlimit(resource.RLIMIT_FSIZE, (50_000, 50_000))

    with recorder(tmp_path / "run", 1000, preexec_fn=fill) as process:
        output, _ = process.communicate("")
    assert process.returncode == 0
    assert "stopped early" in output
    bag = Bag(tmp_path / "run")
    numbers = [int(text.split()[0]) for text in texts(bag)]
    assert numbers == list(range(len(numbers)))
    assert len(numbers) > 100
    assert bag.robot == robot
