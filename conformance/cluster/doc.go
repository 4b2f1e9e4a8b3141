// Package cluster runs real tsink processes on loopback, and kills, pauses, cuts off, wipes
// and damages them while writers record what is acknowledged. After each fault every node
// must hold exactly that. It has only tests; -long runs the full form.
package cluster
