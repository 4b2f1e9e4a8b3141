// Package state has moved into package server.
package state

import (
	"github.com/tsink/tsink-go/tsink/server"
)

type Store = server.State

const Accounts, Tenants = "accounts", "tenants"

var ErrConflict, Copy = server.ErrConflict, server.CopyState
