package server

import "testing"

func TestThePageIsAtTheRootAndHidesNoOtherPath(t *testing.T) {
	f := start(t)
	f.get("/").is(200, "assets/main.js")
	f.get("/assets/main.js").is(200)
	f.get("/assets/none.js").is(404)
	f.get("/api/v1/none").is(404)
}
