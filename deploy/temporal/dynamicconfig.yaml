# Dynamic configuration for a Temporal server that Lockstep runs on. Lockstep works without it, but
# more slowly. Name this file under dynamicConfigClient.filepath in the server's configuration.
# The settings apply to the whole server; the embedded one has them already.

# A node runs a workflow's first task, and its activities, without a trip through the task queue.
system.enableEagerWorkflowStart: [{value: true}]
system.enableActivityEagerExecution: [{value: true}]

# At the default of 20 polls a second, each hop between workflows and activities waits up to 50 ms.
history.transferProcessorMaxPollRPS: [{value: 2000}]
history.timerProcessorMaxPollRPS: [{value: 2000}]

# Temporal walks all tasks that it has not yet checked off whenever a new one comes. By default it checks them off
# every 30 s, and under load that walk then takes a quarter of its processor time.
history.transferProcessorUpdateAckInterval: [{value: 1s}]

# No transaction waits for the list of workflows. A workflow that has closed by the time that the list
# is brought up to date is written to it once, instead of twice.
history.visibilityProcessorMaxPollRPS: [{value: 3}]
history.visibilityTaskBatchSize: [{value: 1000}]

# By default no timer, and so no retry, fires in under a second.
history.timerProcessorMaxTimeShift: [{value: 100ms}]

# By default a workflow ID cannot be started twice within a second.
history.workflowIdReuseMinimalInterval: [{value: 0s}]

# With one partition, a task never waits where no worker is polling. On a server that already has
# work queued, lower the write partitions first, and the read partitions once the queues are empty.
matching.numTaskqueueWritePartitions: [{value: 1}]
matching.numTaskqueueReadPartitions: [{value: 1}]

# Rate limits well above what 500 transactions a second need.
frontend.rps: [{value: 20000}]
frontend.namespaceRPS: [{value: 20000}]
frontend.namespaceCount: [{value: 20000}]
frontend.namespaceRPS.visibility: [{value: 100}]
history.rps: [{value: 20000}]
history.persistenceMaxQPS: [{value: 20000}]
matching.rps: [{value: 20000}]
matching.persistenceMaxQPS: [{value: 20000}]
