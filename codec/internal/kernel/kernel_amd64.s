//go:build !purego

#include "go_asm.h"
#include "textflag.h"

// SPLAT copies a general register to every lane of y, whose low half is x.
#define SPLAT(r, x, y) VMOVQ r, x; VPBROADCASTQ x, y

// STAIRS sets y to {0, r, 2r, 3r}. It clobbers R11 and X14.
#define STAIRS(r, x, y) \
	VPXOR       x, x, x;          \
	VPINSRQ     $1, r, x, x;      \
	LEAQ        (r)(r*1), R11;    \
	VMOVQ       R11, X14;         \
	ADDQ        r, R11;           \
	VPINSRQ     $1, R11, X14, X14; \
	VINSERTI128 $1, X14, y, y

// func toFloatsAVX2(v []uint64, power float64, single bool)
TEXT ·toFloatsAVX2(SB), NOSPLIT, $0-33
	MOVQ         v_base+0(FP), DI
	MOVQ         v_len+8(FP), CX
	VBROADCASTSD power+24(FP), Y1
	MOVBLZX      single+32(FP), DX
	MOVQ         $const_magicBits, AX
	SPLAT(AX, X2, Y2)

	// Dividing by one changes nothing, and division is the slow step.
	MOVQ $0x3ff0000000000000, BX
	SUBQ power+24(FP), BX
	ORQ  DX, BX
	JZ   whole

loop:
	VPADDQ     (DI), Y2, Y0
	VSUBPD     Y2, Y0, Y0
	VDIVPD     Y1, Y0, Y0
	TESTL      DX, DX
	JZ         store
	VCVTPD2PSY Y0, X0
	VCVTPS2PD  X0, Y0

store:
	VMOVDQU Y0, (DI)
	ADDQ    $32, DI
	SUBQ    $4, CX
	JNZ     loop
	VZEROUPPER
	RET

whole:
	VPADDQ  (DI), Y2, Y0
	VSUBPD  Y2, Y0, Y0
	VMOVDQU Y0, (DI)
	ADDQ    $32, DI
	SUBQ    $4, CX
	JNZ     whole
	VZEROUPPER
	RET

// func toDigitsAVX2(digits, errs, v []uint64, power float64, single bool) uint64
TEXT ·toDigitsAVX2(SB), NOSPLIT, $0-96
	MOVQ         digits_base+0(FP), DI
	MOVQ         errs_base+24(FP), R8
	MOVQ         v_base+48(FP), SI
	MOVQ         v_len+56(FP), CX
	VBROADCASTSD power+72(FP), Y1
	MOVBLZX      single+80(FP), DX
	MOVQ         $const_magicBits, AX
	SPLAT(AX, X2, Y2)
	MOVQ         $0x7fffffffffffffff, AX
	SPLAT(AX, X3, Y3)
	MOVQ         $0x431ffffffffffffc, AX // DigitLimit as a float
	SPLAT(AX, X4, Y4)
	VPXOR        Y7, Y7, Y7
	XORQ         BX, BX

loop:
	VMOVDQU    (SI)(BX*8), Y6
	VMULPD     Y1, Y6, Y0
	VANDPD     Y3, Y0, Y5
	VCMPPD     $0x11, Y4, Y5, Y5 // less than; false for NaN
	VANDPD     Y5, Y0, Y0
	VADDPD     Y2, Y0, Y0
	VPSUBQ     Y2, Y0, Y5
	VMOVDQU    Y5, (DI)(BX*8)
	VSUBPD     Y2, Y0, Y0
	VDIVPD     Y1, Y0, Y0
	TESTL      DX, DX
	JZ         compare
	VCVTPD2PSY Y0, X0
	VCVTPS2PD  X0, Y0

compare:
	VPSUBQ  Y0, Y6, Y6
	VMOVDQU Y6, (R8)(BX*8)
	VPOR    Y6, Y7, Y7
	ADDQ    $4, BX
	CMPQ    BX, CX
	JB      loop

	VEXTRACTI128 $1, Y7, X0
	VPOR         X0, X7, X7
	VMOVQ        X7, AX
	VPEXTRQ      $1, X7, BX
	ORQ          BX, AX
	MOVQ         AX, ret+88(FP)
	VZEROUPPER
	RET

// func scanFloatsAVX2(v []uint64, lo, hi float64) (least, greatest, sum float64, nans int)
TEXT ·scanFloatsAVX2(SB), NOSPLIT, $0-72
	MOVQ         v_base+0(FP), SI
	MOVQ         v_len+8(FP), CX
	VBROADCASTSD lo+24(FP), Y1
	VBROADCASTSD hi+32(FP), Y2
	VPXOR        Y3, Y3, Y3
	VXORPD       X7, X7, X7

loop:
	// Given a NaN, these return the operand written first.
	VMOVDQU (SI), Y0
	VMINPD  Y1, Y0, Y1
	VMAXPD  Y2, Y0, Y2
	VCMPPD  $3, Y0, Y0, Y0 // unordered
	VPSUBQ  Y0, Y3, Y3
	VADDSD  0(SI), X7, X7
	VADDSD  8(SI), X7, X7
	VADDSD  16(SI), X7, X7
	VADDSD  24(SI), X7, X7
	ADDQ    $32, SI
	SUBQ    $4, CX
	JNZ     loop

	VEXTRACTF128 $1, Y1, X4
	VEXTRACTF128 $1, Y2, X5
	VEXTRACTI128 $1, Y3, X6
	VMINPD       X4, X1, X1
	VMAXPD       X5, X2, X2
	VPADDQ       X6, X3, X3
	VPSHUFD      $0xee, X1, X4
	VPSHUFD      $0xee, X2, X5
	VPSHUFD      $0xee, X3, X6
	VMINSD       X4, X1, X1
	VMAXSD       X5, X2, X2
	VPADDQ       X6, X3, X3
	VMOVSD       X1, least+40(FP)
	VMOVSD       X2, greatest+48(FP)
	VMOVSD       X7, sum+56(FP)
	VMOVQ        X3, nans+64(FP)
	VZEROUPPER
	RET

// func rampAVX2(out []uint64, first, step uint64)
TEXT ·rampAVX2(SB), NOSPLIT, $0-40
	MOVQ         out_base+0(FP), DI
	MOVQ         out_len+8(FP), CX
	MOVQ         step+32(FP), AX
	STAIRS(AX, X0, Y0)
	VPBROADCASTQ first+24(FP), Y1
	VPADDQ       Y1, Y0, Y0
	SHLQ         $2, AX
	SPLAT(AX, X1, Y1)

loop:
	VMOVDQU Y0, (DI)
	VPADDQ  Y1, Y0, Y0
	ADDQ    $32, DI
	SUBQ    $4, CX
	JNZ     loop
	VZEROUPPER
	RET

// func prefixSumAVX2(v []uint64, sum uint64)
TEXT ·prefixSumAVX2(SB), NOSPLIT, $0-32
	MOVQ         v_base+0(FP), DI
	MOVQ         v_len+8(FP), CX
	VPBROADCASTQ sum+24(FP), Y1

loop:
	VMOVDQU    (DI), Y0          // a b c d
	VPSLLDQ    $8, Y0, Y2
	VPADDQ     Y2, Y0, Y0        // a a+b c c+d
	VPSHUFD    $0xee, Y0, Y2     // a+b a+b c+d c+d
	VPERM2I128 $0x08, Y2, Y2, Y3 // 0 0 a+b a+b
	VPADDQ     Y3, Y0, Y0
	VPERMQ     $0xff, Y0, Y2
	VPADDQ     Y1, Y0, Y0
	VPADDQ     Y2, Y1, Y1
	VMOVDQU    Y0, (DI)
	ADDQ       $32, DI
	SUBQ       $4, CX
	JNZ        loop
	VZEROUPPER
	RET

// func mulAddAVX2(v []uint64, factor, base uint64)
TEXT ·mulAddAVX2(SB), NOSPLIT, $0-40
	MOVQ         v_base+0(FP), DI
	MOVQ         v_len+8(FP), CX
	VPBROADCASTQ factor+24(FP), Y1
	VPSRLQ       $32, Y1, Y2
	VPBROADCASTQ base+32(FP), Y3

loop:
	// AVX2 multiplies 32-bit halves only.
	VMOVDQU  (DI), Y0
	VPSRLQ   $32, Y0, Y4
	VPMULUDQ Y1, Y4, Y4
	VPMULUDQ Y2, Y0, Y5
	VPMULUDQ Y1, Y0, Y0
	VPADDQ   Y5, Y4, Y4
	VPSLLQ   $32, Y4, Y4
	VPADDQ   Y3, Y0, Y0
	VPADDQ   Y4, Y0, Y0
	VMOVDQU  Y0, (DI)
	ADDQ     $32, DI
	SUBQ     $4, CX
	JNZ      loop
	VZEROUPPER
	RET

// func breaksAVX2(v []uint64, step uint64) int
TEXT ·breaksAVX2(SB), NOSPLIT, $0-40
	MOVQ         v_base+0(FP), SI
	MOVQ         v_len+8(FP), CX
	DECQ         CX
	MOVQ         CX, AX
	VPBROADCASTQ step+24(FP), Y1
	VPXOR        Y2, Y2, Y2

loop:
	VPADDQ   (SI), Y1, Y0
	VPCMPEQQ 8(SI), Y0, Y0
	VPADDQ   Y0, Y2, Y2 // minus one a match
	ADDQ     $32, SI
	SUBQ     $4, CX
	JNZ      loop

	VEXTRACTI128 $1, Y2, X0
	VPADDQ       X0, X2, X2
	VMOVQ        X2, BX
	VPEXTRQ      $1, X2, CX
	ADDQ         BX, AX
	ADDQ         CX, AX
	MOVQ         AX, ret+32(FP)
	VZEROUPPER
	RET

// func expandAVX2(out, ends, values []uint64, at uint64)
TEXT ·expandAVX2(SB), NOSPLIT, $0-80
	MOVQ out_base+0(FP), DI
	MOVQ ends_base+24(FP), SI
	MOVQ ends_len+32(FP), CX
	MOVQ values_base+48(FP), R8
	MOVQ at+72(FP), R9
	XORQ AX, AX

run:
	VPBROADCASTQ (R8), Y0
	MOVQ         (SI), BX
	SUBQ         R9, BX

fill:
	VMOVDQU Y0, (DI)(AX*8)
	VMOVDQU Y0, 32(DI)(AX*8)
	ADDQ    $8, AX
	CMPQ    AX, BX
	JB      fill
	MOVQ    BX, AX
	ADDQ    $8, SI
	ADDQ    $8, R8
	DECQ    CX
	JNZ     run
	VZEROUPPER
	RET

// func unpackAVX2(out []uint64, src *byte, width uint, base uint64, zigzag bool)
TEXT ·unpackAVX2(SB), NOSPLIT, $0-49
	MOVQ         out_base+0(FP), DI
	MOVQ         out_len+8(FP), CX
	MOVQ         src+24(FP), SI
	MOVQ         width+32(FP), R8
	VPBROADCASTQ base+40(FP), Y6
	MOVBLZX      zigzag+48(FP), AX
	SPLAT(AX, X7, Y7)                // 1 to undo zigzag, 0 to leave as is
	MOVQ         $-1, AX
	BZHIQ        R8, AX, AX
	SPLAT(AX, X5, Y5)                // field mask
	STAIRS(R8, X1, Y1)               // bit position of each lane
	LEAQ         (R8)(R8*2), R9
	LEAQ         (R9)(R8*1), R10
	SPLAT(R10, X2, Y2)
	MOVQ         $7, AX
	SPLAT(AX, X3, Y3)
	VPXOR        Y8, Y8, Y8
	XORQ         DX, DX

loop:
	// Four loads beat a gather.
	MOVQ        DX, AX
	LEAQ        (DX)(R8*1), BX
	LEAQ        (DX)(R8*2), R11
	LEAQ        (DX)(R9*1), R12
	SHRQ        $3, AX
	SHRQ        $3, BX
	SHRQ        $3, R11
	SHRQ        $3, R12
	VMOVQ       (SI)(AX*1), X0
	VMOVHPD     (SI)(BX*1), X0, X0
	VMOVQ       (SI)(R11*1), X4
	VMOVHPD     (SI)(R12*1), X4, X4
	VINSERTI128 $1, X4, Y0, Y0
	VPAND       Y3, Y1, Y4
	VPSRLVQ     Y4, Y0, Y0
	VPAND       Y5, Y0, Y0
	VPAND       Y7, Y0, Y4
	VPSUBQ      Y4, Y8, Y4
	VPSRLVQ     Y7, Y0, Y0
	VPXOR       Y4, Y0, Y0
	VPADDQ      Y6, Y0, Y0
	VMOVDQU     Y0, (DI)
	VPADDQ      Y2, Y1, Y1
	ADDQ        R10, DX
	ADDQ        $32, DI
	SUBQ        $4, CX
	JNZ         loop
	VZEROUPPER
	RET

// The loops below keep the stream in SI, the code in R8 and its mask in R9.

// WINDOW loads at least 57 bits from bit position pos into R11.
#define WINDOW(pos) \
	MOVL  pos, BX;     \
	SHRL  $3, BX;      \
	MOVL  pos, R10;    \
	ANDL  $7, R10;     \
	SHRXQ R10, (SI)(BX*1), R11

// INDEX loads the index into Lookup of the word at pos.
#define INDEX(pos, index) WINDOW(pos); MOVQ R11, index; ANDQ R9, index

// WORD_AT decodes a word into dst and steps over it. The length of one word
// gives the place of the next, and that chain sets the pace. So the next index
// comes from a window loaded before the length was known, unless the window
// does not reach: then it jumps to reload.
#define WORD_AT(pos, index, dst, reload) \
	WINDOW(pos);                                      \
	MOVWLZX Code_Lookup(R8)(index*2), R12;            \
	SHRXQ   R12, R11, index;                          \
	ANDQ    R9, index;                                \
	MOVBLZX R12, R10;                                 \
	ADDQ    R10, pos;                                 \
	BZHIQ   R12, R11, R11;                            \
	SHRL    $8, R12;                                  \
	MOVBLZX Code_Length(R8)(R12*1), BX;               \
	SHRXQ   BX, R11, R11;                             \
	ADDQ    Code_Lowest(R8)(R12*8), R11;              \
	MOVQ    R11, dst;                                 \
	CMPL    R10, $(const_NarrowBits-const_MaxCodeBits); \
	JA      reload

// func decodeBinsBMI2(out []uint64, s *Stream, c *Code) uint
TEXT ·decodeBinsBMI2(SB), NOSPLIT, $0-48
	MOVQ out_base+0(FP), DI
	MOVQ out_len+8(FP), CX
	MOVQ s+24(FP), SI
	MOVQ c+32(FP), R8
	MOVQ Code_Mask(R8), R9
	XORQ DX, DX
	INDEX(DX, AX)

loop:
	WORD_AT(DX, AX, (DI), reload)

next:
	ADDQ $8, DI
	DECQ CX
	JNZ  loop
	MOVQ DX, ret+40(FP)
	RET

reload:
	INDEX(DX, AX)
	JMP next

// func decodeBinsPairBMI2(a, b []uint64, s *Stream, c *Code) (endA, endB uint)
TEXT ·decodeBinsPairBMI2(SB), NOSPLIT, $8-80
	MOVQ a_base+0(FP), DI
	MOVQ a_len+8(FP), CX
	LEAQ (DI)(CX*8), CX
	MOVQ CX, end-8(SP)
	MOVQ b_base+24(FP), CX
	SUBQ DI, CX
	MOVQ s+48(FP), SI
	MOVQ c+56(FP), R8
	MOVQ Code_Mask(R8), R9
	XORQ DX, DX
	MOVQ $(const_SecondStream*8), R13
	INDEX(DX, AX)
	INDEX(R13, R14)

first:
	WORD_AT(DX, AX, (DI), reloadFirst)

second:
	WORD_AT(R13, R14, (DI)(CX*1), reloadSecond)

next:
	ADDQ $8, DI
	CMPQ DI, end-8(SP)
	JB   first
	MOVQ DX, endA+64(FP)
	MOVQ R13, endB+72(FP)
	RET

reloadFirst:
	INDEX(DX, AX)
	JMP second

reloadSecond:
	INDEX(R13, R14)
	JMP next
