// Package scenario runs the stories in testdata against the real binary, its Temporal, and simulated devices.
//
// A story has the devices leaf1, leaf2 and leaf3, and volatile, which is not persistent. Each line is one of:
//
//	set ..., rollback ..., and so on   a lockstep command, which must succeed
//	temporal ...                       a command of the Temporal CLI, which must succeed
//	! COMMAND                          one that must exit with status 1
//	COMMAND &                          one that runs in the background, until "wait" or "! wait"
//
//	offline|online|restart|heal DEVICE             "restart" empties it, and "heal" clears its faults
//	refuse|hang|apply-then-fail DEVICE PATH [VALUE]
//	ignore|ignore-deletes|fail-get DEVICE PATH     the first two acknowledge what they do not do
//	outbid DEVICE                                  another master claims it
//	once FAULT ...                                 the same, for one Set
//	alter DEVICE PATH VALUE                        behind Lockstep's back
//	kill|stop|start                                the server; after a first line "hold-start", the story starts it
//	delete-temporal                                removes temporal.db
//	store fails|recovers                           on SQLite no file can be written meanwhile; PostgreSQL is stopped
//	edit model wide|narrow                         the wide one adds /snmp, /acl and each interface's ip
//	edit settings TARGET YAML...                   these change the configuration file, and do not reload
//	edit add|remove TARGET
//	edit name TARGET NEW
//	edit address TARGET DEVICE                     "new" is a blank one; the one before becomes old-TARGET
//	restore-backup FILE                            after "sqlite-only"; "$dir" is a folder for such files
//	until TEXT COMMAND                             repeats a command until its output has the text
//	paste VERB                                     runs in a shell the command of that name which the last one printed
//	remember                                       makes "$it" stand for the last command's output
//	record NAME WORKFLOW                           with -record, saves its history for the replay test
//
//	expect output|no-output TEXT                   of the last command
//	expect logged TEXT                             in the server's log
//	expect order DEVICE LIST ENTRY...
//	expect tx INDEX STATUS
//	expect proposal INDEX DEVICE STATE [TEXT]      TEXT is part of what it waits for, or of its failure
//	expect store|device DEVICE PATH VALUE|absent
//	expect sent DEVICE PATH VALUE...               every value that Sets have tried to give the leaf, in order
//	expect target DEVICE ready|unreachable|reconnected|resists|held|free|hanging
//	expect term DEVICE TERM
//	expect workflow ID STATUS
//	expect listed QUERY ID...                      what "temporal workflow list" finds
//
// An expectation waits until it holds. After the last line, "lockstep verify" must find nothing,
// and the history of every workflow must replay.
package scenario
