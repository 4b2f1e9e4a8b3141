// Package conformance holds no code, only the tests that a tsink release must
// pass. They use the engine as a program would, on a simulated disk that can lose
// power, fail, fill up and rot, and compare each answer with a plain model.
//
// docs/durability.md lists the guarantees and the test that holds each.
package conformance
