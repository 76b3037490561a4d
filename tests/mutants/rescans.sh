# shellcheck shell=bash
# The safeguards of what a scan remembers across rescans, whose tests run on a server.

mutate "comparing the bytes of a remembered array" src/types/memo.rs \
    'it.bytes == array.bytes()' 'it.bytes.len() == array.bytes().len()' \
    server rescans::a_rescan_sees_each_change
mutate "comparing what a remembered array was decoded for" src/types/memo.rs \
    'it.test == test && ' '' \
    server rescans::a_rescan_sees_a_change_of_time_zone
