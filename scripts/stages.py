"""Follows a pipeline's processes through /proc, and tells what each stage cost them."""

import re
import subprocess
import sys
import threading
import time
from collections.abc import Iterable, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from itertools import zip_longest
from os import sysconf
from pathlib import Path

from measure import Word

SAMPLE_SECONDS = 0.05
# Listing the files costs more than reading the counters.
DISK_SAMPLE_SECONDS = 1


@dataclass
class Stage:
    """Process 0 is the launcher, and its hosts follow."""

    name: str
    seconds: float = 0
    cpu: list[float] = field(default_factory=list)
    # The most that one process held, less the files that it had mapped, and with those.
    peak_mib: float = 0
    peak_mapped_mib: float = 0
    peak_disk: int = 0
    # All that crossed the loopback interface. A network namespace keeps other programs off it.
    bytes_sent: int = 0


def loopback_bytes() -> int:
    return int(Path("/proc/net/dev").read_text("ascii").partition(" lo:")[2].split()[0])


def disk_bytes(folder: Path, pids: Iterable[int]) -> int:
    """The folder's files, and the scratch files, which are open but have no name."""
    sizes = {}
    for path in folder.rglob("*"):
        with suppress(OSError):
            file = path.lstat()
            sizes[file.st_dev, file.st_ino] = file.st_blocks * 512
    for pid in pids:
        with suppress(OSError):
            for path in Path(f"/proc/{pid}/fd").iterdir():
                with suppress(OSError):
                    if (file := path.stat()).st_nlink == 0:
                        sizes[file.st_dev, file.st_ino] = file.st_blocks * 512
    return sum(sizes.values())


class Sampler:
    def __init__(self, launcher: int, disk: Path) -> None:
        self.launcher, self.disk, self.lock = launcher, disk, threading.Lock()
        self.stages = [Stage("start")]
        self.used, self.sent = disk_bytes(disk, ()), loopback_bytes()
        self.time = self.disk_time = time.perf_counter()
        self.cpu = {launcher: 0.0}

    def sample(self, next_stage: str | None = None) -> None:
        """Adds all since the last sample to the current stage."""
        with self.lock:
            stage, now, sent = self.stages[-1], time.perf_counter(), loopback_bytes()
            stage.seconds += now - self.time
            stage.bytes_sent += sent - self.sent
            self.time, self.sent = now, sent
            if next_stage or now - self.disk_time > DISK_SAMPLE_SECONDS:
                stage.peak_disk = max(stage.peak_disk, disk_bytes(self.disk, self.cpu) - self.used)
                self.disk_time = now
            # The run may have just ended.
            with suppress(OSError, KeyError):
                self.sample_processes(stage)
            if next_stage:
                self.stages.append(Stage(next_stage))

    def sample_processes(self, stage: Stage) -> None:
        children = Path(f"/proc/{self.launcher}/task/{self.launcher}/children").read_text("ascii")
        for child in children.split():
            self.cpu.setdefault(int(child), 0.0)
        stage.cpu += [0.0] * (len(self.cpu) - len(stage.cpu))
        for index, (pid, before) in enumerate(self.cpu.items()):
            ticks = Path(f"/proc/{pid}/stat").read_text("utf-8").rpartition(")")[2].split()[11:13]
            self.cpu[pid] = sum(map(int, ticks)) / sysconf("SC_CLK_TCK")
            stage.cpu[index] += self.cpu[pid] - before
            status = Path(f"/proc/{pid}/status").read_text("utf-8")
            kib = dict(re.findall(r"(\w+):\s+(\d+) kB", status))
            stage.peak_mib = max(stage.peak_mib, int(kib["RssAnon"]) / 1024)
            stage.peak_mapped_mib = max(stage.peak_mapped_mib, int(kib["VmRSS"]) / 1024)


def run_pipeline(command: Sequence[Word], disk: Path) -> list[Stage]:
    """Runs a pipeline that must succeed, and passes its log on."""
    process = subprocess.Popen([str(word) for word in command], stderr=subprocess.PIPE, text=True)
    sampler = Sampler(process.pid, disk)

    def read_log() -> None:
        for line in process.stderr or ():
            sys.stderr.write(line)
            if line.startswith("== "):
                sampler.sample(next_stage=line[3:].split(": ")[0].strip())

    reader = threading.Thread(target=read_log)
    reader.start()
    while reader.is_alive():
        sampler.sample()
        reader.join(SAMPLE_SECONDS)
    if process.wait() != 0:
        sys.exit("the pipeline failed")
    return sampler.stages


def cpu_by_process(stages: Sequence[Stage]) -> list[float]:
    return [sum(each) for each in zip_longest(*(stage.cpu for stage in stages), fillvalue=0.0)]


def write_local_cluster(path: Path, hosts: int) -> Path:
    path.write_text('[[host]]\naddress = "127.0.0.1"\n' * hosts, "utf-8")
    return path
