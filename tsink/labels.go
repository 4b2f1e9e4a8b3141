package tsink

import "github.com/tsink/tsink-go/registry"

type (
	// Label is a name and a value, both any UTF-8. An empty value is the same
	// as no label.
	Label = registry.Label
	// Labels are the labels of one series. A write takes them in any order.
	Labels = registry.Labels
	// Identity names a series: its metric and its sorted labels.
	Identity = registry.Identity
	// Matcher tests one label as in Prometheus: a regular expression is
	// anchored, and an absent label is empty. MetricLabel tests the metric.
	Matcher = registry.Matcher
	// MatchOp is the operator of a Matcher.
	MatchOp = registry.MatchOp
)

// MetricLabel is the label name under which matchers and listings see the metric.
const MetricLabel = registry.MetricLabel

// The operators of a Matcher.
const (
	Equal     = registry.Equal
	NotEqual  = registry.NotEqual
	Regexp    = registry.Regexp
	NotRegexp = registry.NotRegexp
)

// ParseSelector parses a PromQL selector such as `cpu{host=~"web-.*"}`.
func ParseSelector(s string) ([]Matcher, error) { return registry.ParseSelector(s) }
