// Package fuzz holds no code, only a fuzz target for every decoder of tsink: those of
// stored bytes in storage, and those of text that users supply in text.
//
// No input may cause a panic, a hang, or an allocation that its length cannot justify.
// `go test` runs the seeds, and `make fuzz` each target for a set time.
package fuzz
