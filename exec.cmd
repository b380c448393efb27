@rem "npm start" begins with exec, so that a POSIX shell gives way to the daemon and npm can signal it.
@rem cmd.exe has no such command, and runs this file in its place.
@%*
