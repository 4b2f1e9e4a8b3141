package tsink

// WithCloseBudget sets the work, in points, after which Close stops compacting.
func WithCloseBudget(points int64) Option { return func(o *options) { o.CloseBudget = points } }
