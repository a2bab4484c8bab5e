#pragma once

// The messages of the NBD protocol, as far as this server speaks it.

#include <string_view>

#include <boost/endian/arithmetic.hpp>

#include "peers/common/bytes/layout.hpp"

namespace nbd::wire {

using U16 = boost::endian::big_uint16_t;
using U32 = boost::endian::big_uint32_t;
using U64 = boost::endian::big_uint64_t;

using bytes::bytes_of;
using bytes::read;

constexpr uint64_t kOptionMagic = 0x4948'4156'454f'5054;  // "IHAVEOPT"
constexpr uint16_t kFixedNewstyle = 1;
constexpr uint16_t kNoZeroes = 2;

struct Greeting {
  U64 magic = 0x4e42'444d'4147'4943;  // "NBDMAGIC"
  U64 style = kOptionMagic;
  U16 flags = kFixedNewstyle | kNoZeroes;
};
static_assert(sizeof(Greeting) == 18);

enum Option : uint32_t { kExportName = 1, kAbort = 2, kList = 3, kInfo = 6, kGo = 7 };

struct OptionHeader {
  U64 magic;
  U32 option;
  U32 length;
};
static_assert(sizeof(OptionHeader) == 16);

enum class OptionReply : uint32_t {
  kAck = 1,
  kServer = 2,
  kInfo = 3,
  kUnsupported = 0x8000'0001,
  kInvalid = 0x8000'0003,
  kUnknown = 0x8000'0006,
  kTooBig = 0x8000'0009,
};

struct OptionReplyHeader {
  U64 magic = 0x0003'e889'0455'65a9;
  U32 option;
  U32 type;
  U32 length;
};
static_assert(sizeof(OptionReplyHeader) == 20);

enum Info : uint16_t { kInfoExport = 0, kInfoName = 1, kInfoBlockSize = 3 };

enum TransmissionFlag : uint16_t {
  kHasFlags = 1,
  kSendFlush = 4,
  kSendFua = 8,
  kSendTrim = 32,
  kSendWriteZeroes = 64,
  kCanMultiConn = 256,
};

struct Export {
  U64 size;
  U16 flags;
};
static_assert(sizeof(Export) == 10);

struct BlockSizes {
  U32 least;
  U32 preferred;
  U32 most;
};
static_assert(sizeof(BlockSizes) == 12);

enum class Type : uint16_t { kRead, kWrite, kDisconnect, kFlush, kTrim, kWriteZeroes = 6 };
enum Flag : uint16_t { kFua = 1, kNoHole = 2 };

struct Request {
  static constexpr uint32_t kMagic = 0x2560'9513;

  U32 magic;
  U16 flags;
  U16 type;
  U64 cookie;
  U64 offset;
  U32 length;
};
static_assert(sizeof(Request) == 28);

enum class Error : uint32_t { kNone = 0, kIo = 5, kInvalid = 22, kNoSpace = 28 };

struct Reply {
  U32 magic = 0x6744'6698;
  U32 error;
  U64 cookie;
};
static_assert(sizeof(Reply) == 16);

// The most that a read or a write may move: what a client may assume of any server.
constexpr uint32_t kLargestPayload = 32 << 20;

}  // namespace nbd::wire
