package schema

import (
	"regexp"
	"slices"
)

// YANG cannot mark a secret, so it is known by the names that the authors of models give to its type or its leaf.
// A name such as "key" or "hash" alone says too little: drift does not compare the value of a secret.
var (
	secretType = regexp.MustCompile(`(?i)^(crypt-password-type|crypt-hash|unreadable|(hashed|encrypted)-leaf.*)$|(password|secret|passphrase)$`)
	secretLeaf = regexp.MustCompile(`(?i)(^|[-_])(password|passwd|passphrase|passkey|secret|psk|cak|key-string|key-clear-text|` +
		`(secret|private|shared|preshared|auth|authentication|privacy)[-_]key)([-_](hashed|value))?$`)
)

// secretKeys are the modules in which a leaf that is simply called "key" is a secret.
var secretKeys = []string{"srl_nokia-tls", "srl_nokia-keychains"}

// Secret reports whether the node holds a hashed or write-only secret, which a device reads back changed.
func (n *Node) Secret() bool { return n.secret }

// takesText reports whether a type can hold a secret at all. A boolean called "password" only allows one.
func (t *valueType) takesText() bool {
	return t.base == stringType || t.base == binaryType || t.base == unknownType || slices.ContainsFunc(t.union, (*valueType).takesText)
}

func namesSecretType(name string, t *valueType) bool {
	_, name = splitName(name)
	return t.takesText() && secretType.MatchString(name)
}

func (n *Node) namedAsSecret(t *valueType) bool {
	if n.def.props.first(openConfigExtensions+":openconfig-hashed-value") != nil {
		return true
	}
	if n.IsKey() || !t.takesText() {
		return false
	}
	return n.Name == "key" && slices.Contains(secretKeys, n.Module) || secretLeaf.MatchString(n.Name)
}
