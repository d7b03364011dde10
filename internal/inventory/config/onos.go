package config

// Onos holds the settings for clients that were written for onos-config.
type Onos struct {
	// CompatibleGet answers a gNMI Get in JSON as onos-config does, against the gNMI specification:
	// with the tree from the root, and with one update without a value where there is no data.
	CompatibleGet bool `yaml:"compatible_get"`
}

// OnosModel is what onos-config's clients call a model.
type OnosModel struct {
	Type    string `yaml:"type"`    // empty: the model's name
	Version string `yaml:"version"` // empty: 1.0.0
}
