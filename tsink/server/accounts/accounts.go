// Package accounts has moved into package server.
package accounts

import "github.com/tsink/tsink-go/tsink/server"

type Account = server.Account
