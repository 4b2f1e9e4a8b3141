package model

import "slices"

// Change is a write or a delete.
type Change func(Store) Store

// Promise is all that a store has promised: what it shows now, and what it may show
// after a crash. Each of those states is the result of whole changes, in order.
// A Promise is immutable.
type Promise struct {
	// Visible is what a query sees.
	Visible Store
	// AfterKill is what the death of the process may leave. There are several once
	// a change has failed, since it may be in the log all the same.
	AfterKill []Store
	// AfterPowerCut also has the states back to the last durable change.
	AfterPowerCut []Store
}

// Settled returns the promise of a store that holds exactly s, durably.
func Settled(s Store) Promise { return Promise{s, []Store{s}, []Store{s}} }

// Acknowledge adds a change that has succeeded, but is not durable yet.
func (p Promise) Acknowledge(c Change) Promise {
	next := apply(c, p.AfterKill)
	return Promise{c(p.Visible), next, Union(p.AfterPowerCut, next)}
}

// Fail adds a change that returned an error.
func (p Promise) Fail(c Change) Promise {
	next := apply(c, p.AfterKill)
	return Promise{p.Visible, Union(p.AfterKill, next), Union(p.AfterPowerCut, next)}
}

// Synced makes all changes so far durable.
func (p Promise) Synced() Promise { return Promise{p.Visible, p.AfterKill, p.AfterKill} }

// Unlogged allows a kill to lose as much as a power cut, and later changes to
// follow what is left.
func (p Promise) Unlogged() Promise { return Promise{p.Visible, p.AfterPowerCut, p.AfterPowerCut} }

func apply(c Change, states []Store) (out []Store) {
	for _, s := range states {
		out = Union(out, []Store{c(s)})
	}
	return out
}

// Union returns the states of a and b, each once.
func Union(a, b []Store) []Store {
	out := slices.Clip(a)
	for _, s := range b {
		if !slices.ContainsFunc(out, func(o Store) bool { return Equal(o, s) }) {
			out = append(out, s)
		}
	}
	return out
}
