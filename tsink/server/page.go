package server

import "github.com/tsink/tsink-go/tsink/server/internal/web"

// pageRoutes serve the page's files. They hold no data, and must load for anyone to sign in.
func pageRoutes() []route {
	files := web.Handler()
	serve := func(c *call) error {
		files.ServeHTTP(c.w, c.r)
		return nil
	}
	return []route{
		{"GET", "/{$}", read, public, classControl, asText, serve},
		{"GET", "/assets/{name...}", read, public, classControl, asText, serve},
	}
}
