package server_test

import (
	"context"
	"fmt"
	"io"
	"log"
	"net/http"
	"os"
	"strings"

	"github.com/tsink/tsink-go/tsink"
	"github.com/tsink/tsink-go/tsink/server"
)

func Example() {
	db, err := tsink.Open("data", tsink.InMemory())
	if err != nil {
		log.Fatal(err)
	}
	defer db.Close()

	config := server.DefaultConfig()
	config.Listen = "127.0.0.1:0"
	s, err := server.New(db, config)
	if err == nil {
		err = s.Listen()
	}
	if err != nil {
		log.Fatal(err)
	}
	ctx, stop := context.WithCancel(context.Background())
	stopped := make(chan error)
	go func() { stopped <- s.Serve(ctx) }()

	show := func(response *http.Response, err error) {
		if err != nil {
			log.Fatal(err)
		}
		defer response.Body.Close()
		fmt.Println(response.Status)
		_, _ = io.Copy(os.Stdout, response.Body)
	}
	url := "http://" + s.Addr().String()
	show(http.Post(url+"/write?precision=s", "", strings.NewReader("room temp=21.5 1700000000")))
	show(http.Get(url + "/api/v1/query?query=max(room_temp)&time=1700000060"))

	stop()
	if err := <-stopped; err != nil {
		log.Fatal(err)
	}
	// Output:
	// 204 No Content
	// 200 OK
	// {"status":"success","data":{"resultType":"vector","result":[{"metric":{},"value":[1700000060,"21.5"]}]}}
}
