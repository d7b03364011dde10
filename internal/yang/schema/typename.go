package schema

// TypeName returns the name of a leaf's or a leaf-list's type as the model writes it, and "" for any other node.
func (n *Node) TypeName() string { return n.typeName }
