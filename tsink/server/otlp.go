package server

import (
	"net/http"

	"github.com/tsink/tsink-go/tsink/ingest/otlp"
)

func (s *Server) otlpWrite(c *call) error {
	encoding, err := otlp.EncodingOf(c.r.Header.Get("Content-Type"))
	if err != nil {
		return refuse(http.StatusUnsupportedMediaType, "%w", err)
	}
	b, err := s.readBody(c, "")
	if err != nil {
		return err
	}
	defer b.release()
	wb := s.newWriteBatcher(c.context(), c.scope, "otlp")
	defer wb.release()
	// OTLP counts data points, and a histogram's is many rows.
	rejected := map[int]bool{}
	wb.place, wb.onRefused = "data point", func(point int) { rejected[point] = true }
	err = otlp.Read(b.data, otlp.Options{
		Encoding: encoding, Precision: wb.scale().Precision, KeepNames: s.config.KeepNames,
		OnMetadata: wb.describe, OnExemplar: wb.exemplify, OnDelta: wb.accumulate,
	}, wb)
	if storeErr := wb.flush(); storeErr != nil {
		return storeErr
	} else if err != nil {
		return badRequest("%w", err)
	}
	message := ""
	if len(rejected) > 0 {
		message = wb.Error()
	}
	return c.send(http.StatusOK, encoding.ContentType(), encoding.Response(len(rejected), message))
}
