module github.com/tsink/tsink-go/tsink/python

go 1.26.0
