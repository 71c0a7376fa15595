"""The four actions that commands and `ServerPlant` share: ack, shelve, unshelve and enter.

Each runs on the recorder's thread, and changes only the store. None can reach an instrument.
"""
