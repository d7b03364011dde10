package embedded

import (
	"maps"
	"time"

	dc "go.temporal.io/server/common/dynamicconfig"
)

// sharedTuning suits any server that Lockstep runs on. deploy/temporal/dynamicconfig.yaml holds
// the same settings, with the reason for each.
func sharedTuning() dc.StaticClient {
	const unhindered = 20_000
	return dc.StaticClient{
		dc.EnableEagerWorkflowStart.Key():                            true,
		dc.EnableActivityEagerExecution.Key():                        true,
		dc.TransferProcessorMaxPollRPS.Key():                         2000,
		dc.TransferProcessorUpdateAckInterval.Key():                  time.Second,
		dc.TimerProcessorMaxPollRPS.Key():                            2000,
		dc.VisibilityProcessorMaxPollRPS.Key():                       3,
		dc.VisibilityTaskBatchSize.Key():                             1000,
		dc.TimerProcessorMaxTimeShift.Key():                          100 * time.Millisecond,
		dc.WorkflowIdReuseMinimalInterval.Key():                      time.Duration(0),
		dc.MatchingNumTaskqueueReadPartitions.Key():                  1,
		dc.MatchingNumTaskqueueWritePartitions.Key():                 1,
		dc.FrontendRPS.Key():                                         unhindered,
		dc.FrontendMaxNamespaceRPSPerInstance.Key():                  unhindered,
		dc.FrontendMaxConcurrentLongRunningRequestsPerInstance.Key(): unhindered,
		dc.FrontendMaxNamespaceVisibilityRPSPerInstance.Key():        100,
		dc.HistoryRPS.Key():                                          unhindered,
		dc.HistoryPersistenceMaxQPS.Key():                            unhindered,
		dc.MatchingRPS.Key():                                         unhindered,
		dc.MatchingPersistenceMaxQPS.Key():                           unhindered,
	}
}

// dynamicConfig adds what suits only a small server on one SQLite connection.
func dynamicConfig() dc.StaticClient {
	settings := dc.StaticClient{
		// The product contacts no host that its user did not name.
		dc.EnableServerVersionCheck.Key(): false,
		// The worker service runs only for batch operations, so nothing else may count on it.
		dc.FrontendEnableSchedules.Key():       false,
		dc.EnableParentClosePolicyWorker.Key(): false,
		dc.TaskQueueScannerEnabled.Key():       false,
		dc.HistoryScannerEnabled.Key():         false,
		// Counting the payloads that are kept elsewhere walks every event, and Lockstep has none.
		dc.ExternalPayloadsEnabled.Key(): false,
		// The defaults keep 128,000 workflows, finished ones too, and 256 MiB of events.
		dc.HistoryCacheHostLevelMaxSize.Key():     4096,
		dc.EventsHostLevelCacheMaxSizeBytes.Key(): 16 << 20,
		// Every task ends up at the one connection, where more workers only queue ahead of the clients.
		dc.TransferProcessorSchedulerWorkerCount.Key():    64,
		dc.TimerProcessorSchedulerWorkerCount.Key():       16,
		dc.MemoryTimerProcessorSchedulerWorkerCount.Key(): 4,
		dc.VisibilityProcessorSchedulerWorkerCount.Key():  1,
	}
	maps.Copy(settings, sharedTuning())
	return settings
}
