package change

// RolloutStatus is how a rollout stands. A change that waits for approval is a rollout of one batch.
type RolloutStatus string

// The statuses of a rollout.
const (
	RolloutRunning          RolloutStatus = "running"
	RolloutAwaitingApproval RolloutStatus = "awaiting-approval"
	RolloutScheduled        RolloutStatus = "scheduled" // it waits for its window
	RolloutPaused           RolloutStatus = "paused"
	RolloutUndoing          RolloutStatus = "undoing"
	RolloutComplete         RolloutStatus = "complete" // ended: every batch has passed
	RolloutUndone           RolloutStatus = "undone"   // ended: all that was sent has been taken back
	RolloutCanceled         RolloutStatus = "canceled" // ended: nothing was sent
	RolloutFailed           RolloutStatus = "failed"   // ended: some of it could not be taken back
)

// Ended reports whether nothing more happens, unless somebody undoes the rollout.
func (s RolloutStatus) Ended() bool {
	return s == RolloutComplete || s == RolloutUndone || s == RolloutCanceled || s == RolloutFailed
}

// BatchState is how far one batch of a rollout has come.
type BatchState string

// The states of a batch.
const (
	BatchWaiting    BatchState = "waiting"
	BatchSending    BatchState = "sending"
	BatchChecking   BatchState = "checking"   // on its devices, and awaiting confirmation
	BatchConfirming BatchState = "confirming" // its checks have held
	BatchPassed     BatchState = "passed"
	BatchUndoing    BatchState = "undoing"
	BatchUndone     BatchState = "undone"
	BatchLeft       BatchState = "left" // it could not be taken back, or not in full
)

// CheckVerdict is what came of a check.
type CheckVerdict string

// The verdicts. No data and a failed read are unknown.
const (
	CheckPassed  CheckVerdict = "passed"
	CheckUnknown CheckVerdict = "unknown"
	CheckFailed  CheckVerdict = "failed"
)
