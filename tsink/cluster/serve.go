package cluster

import (
	"context"
	"encoding/json"
	"fmt"
	"io"

	"github.com/tsink/tsink-go/tsink"
	"github.com/tsink/tsink-go/tsink/cluster/internal/shard"
	"github.com/tsink/tsink-go/tsink/cluster/internal/transfer"
	"github.com/tsink/tsink-go/tsink/cluster/internal/wire"
)

// What one node can ask of another. The first four are answered with series, verbFile
// with bytes, and the others with JSON.
const (
	verbSelect      = "select"
	verbSeries      = "series"
	verbAggregate   = "aggregate"
	verbRollups     = "rollups"
	verbLabelNames  = "label-names"
	verbLabelValues = "label-values"
	verbAwait       = "await"
	verbCompact     = "compact"
	verbVerify      = "verify"
	verbResync      = "overrule"
	verbOffer       = "offer"
	verbFile        = "file"
	verbWithdraw    = "withdraw"
)

// call is a request about one shard, to be answered once Floor is applied.
type call struct {
	Verb      string           `json:"verb"`
	Shard     int              `json:"shard"`
	Floor     wire.Position    `json:"floor,omitzero"`
	Query     wireQuery        `json:"query,omitzero"`
	Name      string           `json:"name,omitempty"`
	Nodes     []string         `json:"nodes,omitempty"`
	File      transfer.Request `json:"file,omitzero"`
	Reduction reduction        `json:"reduction,omitzero"`
	// Marks says that the caller reads Series.Inexact in an answer.
	Marks bool `json:"marks,omitempty"`
}

type wireQuery struct{ tsink.Query }

func (q wireQuery) MarshalJSON() ([]byte, error) { return json.Marshal(wire.AppendQuery(nil, q.Query)) }

func (q *wireQuery) UnmarshalJSON(text []byte) (err error) {
	var data []byte
	if err = json.Unmarshal(text, &data); err == nil {
		q.Query, err = wire.ParseQuery(data)
	}
	return err
}

func (n *Node) call(ctx context.Context, node string, c call) io.ReadCloser {
	return n.bus.Call(ctx, n.subject("call", node), wire.Call.Marshal(c))
}

// ask makes a call that is answered with JSON. The answer may be nil.
func (n *Node) ask(ctx context.Context, node string, c call, answer any) error {
	var data []byte
	var err error
	if node == n.config.Node {
		data, err = n.answer(ctx, c)
	} else {
		r := n.call(ctx, node, c)
		defer r.Close()
		data, err = io.ReadAll(r)
	}
	if err != nil || answer == nil {
		return err
	}
	return json.Unmarshal(data, answer)
}

// askSeries makes a call that is answered with series. A local one encodes nothing.
func (n *Node) askSeries(ctx context.Context, node string, c call, visit func(*tsink.Series) error) error {
	if node == n.config.Node {
		return n.answerSeries(ctx, c, visit)
	}
	c.Marks = true
	r := n.call(ctx, node, c)
	defer r.Close()
	return wire.ReadSeries(r, visit)
}

func (n *Node) serve(ctx context.Context, request []byte, w io.Writer) error {
	var c call
	if err := wire.Call.Unmarshal("call", request, &c); err != nil {
		return err
	}
	switch c.Verb {
	case verbSelect, verbSeries, verbAggregate, verbRollups:
		series := wire.NewSeriesWriter(w)
		series.Marks = c.Marks
		return n.answerSeries(ctx, c, series.Write)
	case verbFile:
		return n.sendFile(c, w)
	}
	data, err := n.answer(ctx, c)
	if err == nil {
		_, err = w.Write(data)
	}
	return err
}

func (n *Node) answerSeries(ctx context.Context, c call, visit func(*tsink.Series) error) error {
	db, err := n.reach(ctx, c.Shard, c.Floor)
	if err != nil {
		return err
	}
	q := shard.WithoutLedger(c.Query.Query)
	switch c.Verb {
	case verbSeries:
		var s tsink.Series
		return drain(db.Series(ctx, q), func(id tsink.Identity) error {
			s.Identity = id
			return visit(&s)
		})
	case verbRollups:
		return answerRollups(ctx, db, q, c.Name, visit)
	case verbAggregate:
		a, err := c.Reduction.aggregation()
		if err != nil {
			return err
		}
		return drain(db.Aggregate(ctx, q, a), visit)
	}
	return drain(db.Select(ctx, q), visit)
}

func (n *Node) answer(ctx context.Context, c call) ([]byte, error) {
	var result any
	var err error
	switch c.Verb {
	case verbOffer:
		result, err = n.makeOffer(ctx, c)
	case verbWithdraw:
		err = n.withdraw(c.Name)
	case verbResync:
		if r := n.replica(c.Shard); r != nil {
			r.resyncOutvoted(c.Floor, c.Nodes)
		}
	default:
		result, err = n.askEngine(ctx, c)
	}
	if err != nil {
		return nil, err
	}
	return json.Marshal(result)
}

func (n *Node) askEngine(ctx context.Context, c call) (any, error) {
	db, err := n.reach(ctx, c.Shard, c.Floor)
	if err != nil {
		return nil, err
	}
	switch q := shard.WithoutLedger(c.Query.Query); c.Verb {
	case verbAwait:
		return nil, nil
	case verbLabelNames:
		return db.LabelNames(ctx, q)
	case verbLabelValues:
		return db.LabelValues(ctx, c.Name, q)
	case verbCompact:
		return nil, db.Compact(ctx)
	case verbVerify:
		return verify(ctx, db)
	}
	return nil, fmt.Errorf("%s does not know the call %.40q; it may be an older release", n.config.Node, c.Verb)
}
