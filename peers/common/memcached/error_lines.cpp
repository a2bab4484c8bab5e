#include "peers/common/memcached/error_lines.hpp"

namespace memcached {

std::string_view error_line_of(xseg::Status status) {
  using enum xseg::Status;
  if (status == kNotFound) return "NOT_FOUND\r\n";
  if (status == kNotStored) return "NOT_STORED\r\n";
  if (status == kExists) return "EXISTS\r\n";
  if (status == kNotNumeric)
    return "CLIENT_ERROR cannot increment or decrement non-numeric value\r\n";
  if (status == kTooLarge) return "SERVER_ERROR object too large for cache\r\n";
  if (status == kNoMemory) return "SERVER_ERROR out of memory storing object\r\n";
  if (status == kDenied) return "SERVER_ERROR request denied\r\n";
  if (status == kNoRoute) return "SERVER_ERROR no peer answers this request\r\n";
  if (status == kOutcomeUnknown)
    return "SERVER_ERROR outcome unknown: a peer or server failed meanwhile\r\n";
  if (status == kTimedOut) return "SERVER_ERROR request timed out\r\n";
  if (status == kNoSpace) return "SERVER_ERROR the backing store is full\r\n";
  if (status == kStoreError) return "SERVER_ERROR the backing store failed\r\n";
  if (status == kUnavailable) return "SERVER_ERROR server unavailable\r\n";
  if (status == kServerError) return "SERVER_ERROR another server refused the request\r\n";
  if (status == kUnsupported) return "SERVER_ERROR a peer is too old for this command\r\n";
  return "SERVER_ERROR malformed request in the segment\r\n";
}

}  // namespace memcached
