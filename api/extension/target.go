package extension

// TargetKey is the metadata key that names the target of a Get, a Set or a subscription, for the paths that have none.
const TargetKey = "lockstep-target"
