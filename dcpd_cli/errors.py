"""The one error that dcpd raises for bad input."""


class DcpdError(Exception):
    """Something that the user can put right. The message names the file, the cause and the way out."""
