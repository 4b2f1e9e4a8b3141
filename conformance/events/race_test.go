//go:build race

package events

// stride thins the sweeps out, as the race detector makes them ten times slower and
// `make test` runs them a second time, without.
const stride = 7
