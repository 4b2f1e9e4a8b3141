// Package manual holds the tests that keep the documentation true: they run its shell
// blocks, compile its Go blocks and follow its links. CONTRIBUTING.md has the rules.
package manual
