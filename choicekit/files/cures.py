"""What to do about each way in which writing a file fails."""

import errno

_CURES = {
    errno.ENOSPC: "Free some space",
    errno.EDQUOT: "Free some of your quota",
    errno.EFBIG: "Raise the limit on a file's size (ulimit -f)",
    errno.EACCES: "Get permission to write there",
    errno.EPERM: "Get permission to write there",
    errno.EROFS: "Mount it for writing",
    errno.ENOENT: "Make its folder first",
    errno.ENOTDIR: "Correct the path, which has a file in place of a folder",
    errno.ELOOP: "Correct the links, which go round in a circle",
    errno.ENAMETOOLONG: "Shorten the name",
    errno.EMFILE: "Raise the limit on open files (ulimit -n)",
    errno.ENFILE: "Close other programs",
    errno.EBADF: "Leave it open for writing",
    errno.EAGAIN: "Make it a blocking stream",
    errno.EBUSY: "Wait until it is no longer in use",
    errno.ETXTBSY: "Wait until it is no longer in use",
    errno.EIO: "Check the disk or the connection to it",
    errno.ESTALE: "Mount it again",
}


def cause_and_cure(error: OSError, otherwise: str = "write elsewhere") -> str:
    """`No space left on device. Free some space, or write elsewhere.`"""
    return f"{error.strerror or error}. {_CURES.get(error.errno or 0, 'Check the path')}, or {otherwise}."
