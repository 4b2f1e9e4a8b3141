// Package events holds no code, only the tests that the event store must pass. They
// compare it with a plain list of events and with SQLite, on a simulated disk that can
// lose power, fail and rot.
package events
