//go:build !race

package events

const stride = 1
