package server

import (
	"errors"
	"fmt"
	"maps"
	"reflect"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/tsink/tsink-go/tsink/internal/timetext"
	"github.com/tsink/tsink-go/tsink/server/internal/tenant"
)

// TenantLimits are those of one tenant on one server. Zero is no limit.
type TenantLimits struct {
	MaxIngests  int           `key:"max-ingests" help:"most write requests of a tenant at once"`
	MaxQueries  int           `key:"max-queries" help:"most queries of a tenant at once"`
	MaxListings int           `key:"max-listings" help:"most listings and metadata requests of a tenant at once"`
	MaxDeletes  int           `key:"max-deletes" help:"most deletes of a tenant at once"`
	IngestRate  int           `key:"ingest-rate" help:"samples a second that a tenant may write"`
	IngestBurst int           `key:"ingest-burst" help:"samples that it may be ahead of that rate (default: ten seconds' worth)"`
	SeriesLimit int           `key:"series-limit" help:"most series of a tenant"`
	Retention   time.Duration `key:"retention" help:"drop a tenant's points that are older than this"`
}

// fields returns the limits by their keys.
func (l *TenantLimits) fields() map[string]reflect.Value {
	byKey := map[string]reflect.Value{}
	for field, value := range reflect.ValueOf(l).Elem().Fields() {
		byKey[field.Tag.Get("key")] = value
	}
	return byKey
}

var limitNames = slices.Sorted(maps.Keys(new(TenantLimits).fields()))

// limitKey lets a name have underscores, as every key of a configuration may.
func limitKey(name string) string { return strings.ReplaceAll(name, "_", "-") }

// set changes the limits that are named, as far as it understands them.
func (l *TenantLimits) set(values map[string]string) (err error) {
	fields := l.fields()
	for name, text := range values {
		field, ok := fields[limitKey(name)]
		if !ok {
			err = errors.Join(err, fmt.Errorf("%.100q is not one of %s", name, strings.Join(limitNames, ", ")))
			continue
		}
		n, fault := strconv.ParseInt(text, 10, 0)
		wanted := "a whole number of 0 or more"
		if _, timed := field.Interface().(time.Duration); timed {
			var d time.Duration
			d, fault = timetext.ParseDuration(text)
			n, wanted = int64(d), "a duration like 12h or 7d"
		}
		if fault != nil || n < 0 {
			err = errors.Join(err, fmt.Errorf("%s: %.100q is not %s", name, text, wanted))
		} else {
			field.SetInt(n)
		}
	}
	return err
}

// texts returns the limits that are not zero, as set takes them.
func (l *TenantLimits) texts() map[string]string {
	texts := map[string]string{}
	for key, field := range l.fields() {
		if !field.IsZero() {
			texts[key] = fmt.Sprint(field)
		}
	}
	return texts
}

func (l *TenantLimits) internal() tenant.Limits {
	limits := tenant.Limits{Rate: l.IngestRate, Burst: l.IngestBurst, Series: l.SeriesLimit, Retention: l.Retention}
	limits.Running = [...]int{tenant.Ingest: l.MaxIngests, tenant.Query: l.MaxQueries, tenant.Listing: l.MaxListings, tenant.Delete: l.MaxDeletes}
	return limits
}
