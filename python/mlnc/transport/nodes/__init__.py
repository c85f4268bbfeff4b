"""An array on many machines: nodes synchronise, and a hub decodes. See docs/nodes.md."""
