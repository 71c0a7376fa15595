"""Every call that only Unix has. A port to Windows replaces this module."""

import ctypes
import errno
import fcntl
import grp
import os
import pwd
import select
import signal
import socket
import struct
import subprocess
import termios
import tty
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

PORT_ERRORS = (OSError, termios.error)
"""All that pyserial raises when a port fails; the second is no OSError."""

RELOAD_SIGNAL = signal.SIGHUP

_TIME_DAEMON_SIGNS = ("/run/systemd/system", "/run/chrony", "/run/ntpd.pid")
_SELECT_LIMIT = 1024
_IP_FREEBIND = 15


def make_folders(path: Path) -> None:
    """Make the missing folders, closed to other users. Root makes them for the parent's owner."""
    if path.is_dir():
        return
    if path.is_symlink() and not path.exists():
        raise OSError(errno.ENOENT, f"{path} is a link to {path.readlink()}, which is not there")
    make_folders(path.parent)
    path.mkdir(0o770, exist_ok=True)
    if os.geteuid() == 0:
        _take_owner(path, path.parent)
    sync_folder(path.parent)


def create_private(path: Path, mode: int = 0o660) -> None:
    """Make an empty file that is its folder's: same owner, same group, and closed to others.

    The folder and not the umask decides what the group may do. So whoever runs a command, root or a
    member of the group, leaves nothing that the service's user cannot open.
    """
    descriptor = os.open(path, os.O_WRONLY | os.O_CREAT | os.O_EXCL, 0o600)
    try:
        _take_owner(descriptor, path.parent)
        with suppress(OSError):  # As on a USB stick, whose files have no modes.
            os.fchmod(descriptor, 0o600 | mode & path.parent.stat().st_mode & 0o060)
    finally:
        os.close(descriptor)


def replace_private(path: Path, data: bytes, mode: int = 0o660) -> None:
    """Write a private file that appears whole or not at all, even across a power cut."""
    draft = path.with_name(f".{path.name}.new")
    draft.unlink(missing_ok=True)
    try:
        create_private(draft, mode)
        with draft.open("wb") as file:
            file.write(data)
            file.flush()
            os.fsync(file.fileno())
        draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)
    sync_folder(path.parent)


def sync_folder(folder: Path) -> None:
    """Put the folder's names on disk: syncing a file does not cover its renaming."""
    with suppress(OSError):  # Not every file system can.
        descriptor = os.open(folder, os.O_RDONLY | os.O_DIRECTORY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)


def take_group(path: Path, model: Path) -> None:
    """Give `path` the group of `model`, if it exists and this user may. It is not opened."""
    with suppress(OSError):
        os.lchown(path, -1, model.stat().st_gid)


def _take_owner(target: Path | int, folder: Path) -> None:
    """Only root can give a file away; others can at best give it the group."""
    with suppress(OSError):
        status = folder.stat()
        uid = status.st_uid if os.geteuid() == 0 else -1
        if isinstance(target, int):
            os.fchown(target, uid, status.st_gid)
        else:
            os.lchown(target, uid, status.st_gid)


def try_lock(path: Path) -> int | None:
    """Lock `path` until the returned descriptor is closed or the process ends.

    Returns None if another holds the lock.
    """
    with suppress(FileExistsError):
        create_private(path)
    descriptor = os.open(path, os.O_RDWR)
    try:
        fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except BlockingIOError:
        os.close(descriptor)
        return None
    return descriptor


class PseudoTerminal:
    """The far end of a pseudo-serial port called `name`, used like a non-blocking socket."""

    def __init__(self) -> None:
        # The near end stays open too: otherwise reads fail whenever no program has the port open.
        self._far, self._near = os.openpty()
        tty.setraw(self._near)
        os.set_blocking(self._far, False)
        self.name = os.ttyname(self._near)

    def fileno(self) -> int:
        return self._far

    def recv(self, size: int) -> bytes:
        return os.read(self._far, size)

    def send(self, data: bytes) -> int:
        return os.write(self._far, data)

    def close(self) -> None:
        os.close(self._far)
        os.close(self._near)


def input_waiter(descriptor: int) -> Callable[[float], bool]:
    """A function that waits some seconds for input or an error, and says whether it came."""
    if descriptor < _SELECT_LIMIT:
        # Unlike poll, select keeps time to less than a millisecond.
        watched = [descriptor]
        return lambda seconds: bool(select.select(watched, (), (), seconds)[0])
    poller = select.poll()
    poller.register(descriptor, select.POLLIN)
    return lambda seconds: bool(poller.poll(seconds * 1000))


def is_pseudo_terminal(port: str) -> bool:
    return os.path.realpath(port).startswith("/dev/pts/")


def stable_port_names(folder: Path = Path("/dev/serial")) -> dict[str, str]:
    """By device: the link that survives replugging, by the converter's id or else its socket."""
    links = [*sorted(folder.glob("by-path/*")), *sorted(folder.glob("by-id/*"))]
    return {os.path.realpath(link): str(link) for link in links}


def port_access_remedy(port: str) -> str:
    """Why this user may not open a serial port, and what to do; empty if nothing is in the way."""
    try:
        status = Path(port).stat()
        if os.access(port, os.R_OK | os.W_OK):
            return ""
        group, user = grp.getgrgid(status.st_gid), user_name()
    except (OSError, KeyError):
        return ""
    if status.st_mode & 0o060 != 0o060 or status.st_gid == 0:
        return "Only its owner may open it: give it to the group dialout with a udev rule."
    if user in group.gr_mem:
        return f"{user} joined the group {group.gr_name} after logging in: log in again."
    return (
        f"It belongs to the group {group.gr_name}: run "
        f"`sudo usermod -aG {group.gr_name} {user}`, then log in again."
    )


def clock_is_synchronised() -> bool | None:
    """Whether the clock follows a time source; None where that cannot be told.

    The kernel says no until a time daemon tells it otherwise, which in many virtual machines and
    containers never happens though the clock is right. So its no counts only where one belongs.
    """
    time_error = 5
    try:
        state: int = ctypes.CDLL(None).adjtimex(ctypes.create_string_buffer(512))
    except (AttributeError, OSError):
        return None
    if state != time_error:
        return None if state < 0 else True
    return False if any(Path(sign).exists() for sign in _TIME_DAEMON_SIGNS) else None


def start_child(command: Sequence[str], descriptors: Sequence[int]) -> subprocess.Popen[bytes]:
    """A process that shares `descriptors`, and that the terminal's Ctrl-C does not reach."""
    nothing = subprocess.DEVNULL
    return subprocess.Popen(
        command, stdin=nothing, stdout=nothing, pass_fds=descriptors, process_group=0
    )


def give_way() -> None:
    """Put this thread and its later ones last for the processor, and first to go without memory."""
    os.nice(10)
    with suppress(OSError):
        Path("/proc/self/oom_score_adj").write_text("500")


def user_name(uid: int | None = None) -> str:
    """The name of a user; by default this process's."""
    uid = os.getuid() if uid is None else uid
    try:
        return pwd.getpwuid(uid).pw_name
    except KeyError:
        return f"uid {uid}"


def peer_name(connection: socket.socket) -> str:
    """The user at the other end of a local socket, as the kernel vouches."""
    credentials = connection.getsockopt(socket.SOL_SOCKET, socket.SO_PEERCRED, 12)
    return user_name(struct.unpack("iII", credentials)[1])


def notify_supervisor(message: str) -> None:
    """Tell systemd something, as sd_notify does. Without systemd, nothing happens."""
    if address := os.environ.get("NOTIFY_SOCKET"):
        with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as sender, suppress(OSError):
            abstract = address.startswith("@")
            sender.setblocking(False)
            sender.sendto(message.encode(), "\0" + address[1:] if abstract else address)


def listen_ahead(address: tuple[Any, ...], family: socket.AddressFamily) -> socket.socket:
    """Listen on an address that this machine does not have yet, as before DHCP has answered."""
    listener = socket.socket(family)
    try:
        listener.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        listener.setsockopt(socket.IPPROTO_IP, _IP_FREEBIND, 1)
        listener.bind(address)
        listener.listen()
    except OSError:
        listener.close()
        raise
    return listener


def listen_locally(path: Path) -> socket.socket:
    """A local socket for those who may write its folder: the owner, and the group if it may."""
    path.unlink(missing_ok=True)
    listener = socket.socket(socket.AF_UNIX)
    try:
        with _short_address(path) as address:
            listener.bind(address)
        _take_owner(path, path.parent)
        path.chmod(0o660 if path.parent.stat().st_mode & 0o020 else 0o600)
        listener.listen()
    except OSError:
        listener.close()
        raise
    return listener


def connect_locally(path: Path) -> socket.socket:
    connection = socket.socket(socket.AF_UNIX)
    try:
        with _short_address(path) as address:
            connection.connect(address)
    except OSError:
        connection.close()
        raise
    return connection


@contextmanager
def _short_address(path: Path) -> Iterator[str]:
    """A socket's address holds 107 bytes, so a longer path is reached through its open folder."""
    if len(os.fsencode(path)) < 100:
        yield str(path)
        return
    folder = os.open(path.parent, os.O_RDONLY | os.O_DIRECTORY)
    try:
        yield f"/proc/self/fd/{folder}/{path.name}"
    finally:
        os.close(folder)
