package s3_test

import (
	"fmt"

	"github.com/tsink/tsink-go/tiering/s3"
)

func Example() {
	bucket, err := s3.New(s3.Config{
		Bucket: "metrics", Prefix: "site-a", Endpoint: "http://127.0.0.1:9000", Region: "us-east-1",
		AccessKey: "access", SecretKey: "secret",
	})
	fmt.Println(bucket, err)
	// Output: s3://metrics/site-a <nil>
}
