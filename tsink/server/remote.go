package server

import (
	"errors"
	"net/http"
	"strconv"

	"github.com/klauspost/compress/snappy"

	"github.com/tsink/tsink-go/tsink/ingest/remoteread"
	"github.com/tsink/tsink-go/tsink/ingest/remotewrite"
	"github.com/tsink/tsink-go/tsink/promql"
)

func (s *Server) remoteWrite(c *call) error {
	version, err := remotewrite.VersionOf(c.r.Header.Get("Content-Type"))
	if err != nil {
		return refuse(http.StatusUnsupportedMediaType, "%w", err)
	}
	b, err := s.readBody(c, "snappy")
	if err != nil {
		return err
	}
	defer b.release()
	wb := s.newWriteBatcher(c.context(), c.scope, "remote_write")
	defer wb.release()
	wb.place = "series"
	err = wb.finish(remotewrite.Read(b.data, remotewrite.Options{
		Version: version, Precision: wb.scale().Precision, OnMetadata: wb.describe, OnExemplar: wb.exemplify,
	}, wb))
	header := c.w.Header()
	header.Set("X-Prometheus-Remote-Write-Samples-Written", strconv.Itoa(wb.Stored-wb.histograms))
	header.Set("X-Prometheus-Remote-Write-Histograms-Written", strconv.Itoa(wb.histograms))
	header.Set("X-Prometheus-Remote-Write-Exemplars-Written", strconv.Itoa(wb.exemplarsStored))
	if err != nil {
		return err
	}
	return c.noContent()
}

func (s *Server) remoteRead(c *call) error {
	b, err := s.readBody(c, "snappy")
	if err != nil {
		return err
	}
	request, err := remoteread.Parse(b.data)
	if b.release(); err != nil {
		return badRequest("%w", err)
	}
	source := promql.Queryable(c.scope.store)
	if request.Streamed {
		c.w.Header().Set("Content-Type", remoteread.StreamType)
		return request.Stream(c.context(), source, c.w)
	}
	answer, err := request.Samples(c.context(), source, s.config.Query.MaxSamples)
	if errors.Is(err, remoteread.ErrTooManySamples) {
		return badRequest("%w", err)
	} else if err != nil {
		return err
	}
	c.w.Header().Set("Content-Encoding", "snappy")
	return c.send(http.StatusOK, "application/x-protobuf", snappy.Encode(nil, answer))
}
