//go:build !race

package project

const race = false
