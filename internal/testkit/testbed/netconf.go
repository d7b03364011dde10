package testbed

// OverNETCONF returns the target with a device that speaks NETCONF instead.
func (t Target) OverNETCONF() Target {
	t.Device.NETCONF = true
	t.Settings = "protocol: netconf, username: admin, ssh: {skip_verify: true}, " + t.Settings
	return t
}
