// Package tenants is about to be removed.
package tenants

import "github.com/tsink/tsink-go/tsink/events"

// Set is events.Tenants.
type Set = events.Tenants
