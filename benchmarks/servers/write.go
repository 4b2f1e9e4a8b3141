package servers

import (
	"encoding/binary"
	"errors"
	"fmt"
	"math"
	"net/http"
	"sync"
	"time"

	"github.com/klauspost/compress/snappy"

	"github.com/tsink/tsink-go/benchmarks/workload"
)

// requestSamples is what Prometheus sends at once, each sample with all its labels.
const requestSamples = 2000

// Load is a workload as the remote write 1.0 requests of some senders.
type Load struct {
	Samples     int
	First, Last time.Time
	requests    [][][]byte // by sender
	metrics     map[string]bool
}

// NewLoad encodes a set beforehand, so that sending takes little of the machine.
func NewLoad(set *workload.Set, senders int) *Load {
	l := &Load{requests: make([][][]byte, senders), metrics: map[string]bool{}}
	labels := make([][]byte, set.Series)
	for i := range labels {
		id := set.Identity(i, nil)
		l.metrics[id.Metric] = true
		for _, label := range append([]workload.Label{{Name: workload.MetricLabel, Value: id.Metric}}, id.Labels...) {
			labels[i] = appendField(labels[i], 1, appendField(appendField(nil, 1, []byte(label.Name)), 2, []byte(label.Value)))
		}
	}
	first, last := int64(math.MaxInt64), int64(math.MinInt64)
	var request, series, sample, compressed []byte
	for sender := range senders {
		stream, buf := set.Stream(sender, senders), make([]workload.Point, requestSamples)
		for points := stream.Next(buf); len(points) > 0; points = stream.Next(buf) {
			request = request[:0]
			for _, p := range points {
				const valueTag, timeTag = 1<<3 | 1, 2 << 3
				sample = binary.LittleEndian.AppendUint64(append(sample[:0], valueTag), math.Float64bits(p.Value))
				sample = binary.AppendUvarint(append(sample, timeTag), uint64(p.Time))
				series = appendField(append(series[:0], labels[p.Series]...), 2, sample)
				request = appendField(request, 1, series)
				first, last = min(first, p.Time), max(last, p.Time)
			}
			compressed = snappy.Encode(compressed[:cap(compressed)], request)
			l.requests[sender] = append(l.requests[sender], append([]byte(nil), compressed...))
			l.Samples += len(points)
		}
	}
	l.First, l.Last = time.UnixMilli(first), time.UnixMilli(last)
	return l
}

func appendField(dst []byte, number byte, data []byte) []byte {
	return append(binary.AppendUvarint(append(dst, number<<3|2), uint64(len(data))), data...)
}

// Write sends the load, each sender's requests in order.
func (s *Server) Write(l *Load) error {
	faults := make([]error, len(l.requests))
	var senders sync.WaitGroup
	for i, requests := range l.requests {
		senders.Go(func() {
			for j := 0; j < len(requests) && faults[i] == nil; j++ {
				_, faults[i] = s.do(http.MethodPost, "/api/v1/write", requests[j])
			}
		})
	}
	senders.Wait()
	return errors.Join(faults...)
}

// Count returns how many of the load's samples the server has.
func (s *Server) Count(l *Load) (samples int, err error) {
	at, window := l.Last.Add(time.Second), int(l.Last.Sub(l.First).Seconds())+3
	for metric := range l.metrics {
		answer, err := s.Range(fmt.Sprintf("sum(count_over_time({__name__=%q}[%ds]))", metric, window), at, at, time.Second)
		if err != nil {
			return 0, err
		}
		_, n, err := Tally(answer)
		if err != nil {
			return 0, err
		}
		samples += int(n)
	}
	return samples, nil
}
