"""The earlier home of `whole_file`."""

from .._runtime.files import whole_file as whole_file
