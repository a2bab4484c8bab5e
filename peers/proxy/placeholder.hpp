// A placeholder is the item that a replica has while a copy is on its way to it. The copy replaces
// it by compare-and-swap, so it fails if any later write has reached the replica first. Readers
// take a placeholder for a miss.

#pragma once

#include "xseg/command.hpp"

namespace proxy::placeholder {

constexpr uint32_t kFlags = 0xfd5c'e771;
constexpr std::string_view kValue = "skerry: a copy of this item is on its way here.";
constexpr xseg::Seconds kLifetime = 10;  // For one whose proxy has died.

constexpr bool is_one(uint32_t flags, uint64_t size) {
  return flags == kFlags && size == kValue.size();
}

// For the result of Detail::kPresence, which has no flags, and a size that is a few bytes off.
constexpr bool may_be_one(const xseg::Result& look) {
  return look.status == xseg::Status::kOk && look.number + 4 >= kValue.size() &&
         look.number <= kValue.size() + 4;
}

// `op` is kSet or kAdd.
constexpr xseg::Command store(xseg::Op op, std::string_view key, xseg::Seconds now) {
  return {.op = op, .key = key, .value = kValue, .flags = kFlags, .expiry = now + kLifetime};
}

}  // namespace proxy::placeholder
