#pragma once

#include <algorithm>

#include "tools/bench/trace.hpp"
#include "tools/bench/zipf.hpp"
#include "xseg/command.hpp"

namespace bench {

// A weighted mix of ops, for --op.
class Mix {
 public:
  // Parses a text such as "get" or "get:9,set:1". Throws xseg::UsageError.
  static Mix parse(std::string_view text);

  bool has(xseg::Op op) const { return std::ranges::count(used_, op) != 0; }
  bool has_any(bool (*matches)(xseg::Op)) const { return std::ranges::any_of(used_, matches); }
  // Picks an op by its weight.
  xseg::Op op_for(uint64_t random) const {
    const uint32_t point = scaled(random, ends_.back());
    size_t place = 0;
    for (const uint32_t end : ends_) place += point >= end ? 1 : 0;
    return kOps[place];
  }

 private:
  static constexpr std::array kOps{xseg::Op::kGet,        xseg::Op::kSet,  xseg::Op::kDelete,
                                   xseg::Op::kPing,       xseg::Op::kRead, xseg::Op::kWrite,
                                   xseg::Op::kFlushObject};

  std::array<uint32_t, kOps.size()> ends_{};  // Running sums of the weights.
  std::vector<xseg::Op> used_;                // The ops whose weight is above zero.
};

enum class Pattern : uint8_t { kSequential, kUniform, kZipf, kTrace };

struct Operation {
  xseg::Op op;
  uint32_t key;  // Below the workload's `keys()`. A ping has one too, which is not sent.
};

// A key as it is sent: "bench:" and ten digits.
class KeyName {
 public:
  explicit KeyName(uint32_t number) {
    for (size_t i = text_.size(); number != 0; number /= 10)
      text_[--i] = static_cast<char>('0' + number % 10);
  }
  std::string_view view() const { return {text_.data(), text_.size()}; }

 private:
  std::array<char, 16> text_{'b', 'e', 'n', 'c', 'h', ':', '0', '0',
                             '0', '0', '0', '0', '0', '0', '0', '0'};
};

// An endless sequence of requests. Each depends only on the seed and its position, so the sequence
// is the same however threads share it out.
class Workload {
 public:
  Workload(Mix mix, Pattern pattern, uint32_t keys, uint64_t seed);
  Workload(const Mix& mix, Trace trace, uint64_t seed);

  // A workload that runs `op` on each of these keys in turn.
  Workload sweep(std::string_view op) const;

  const Mix& mix() const { return mix_; }
  uint32_t keys() const { return keys_; }
  // The number in a key's name.
  uint32_t number_of(uint32_t key) const { return trace_.keys.empty() ? key : trace_.keys[key]; }
  Operation at(uint64_t position) const {
    return {mix_.op_for(random_at(op_seed_, position)), key_at(position)};
  }

 private:
  uint32_t key_at(uint64_t position) const {
    if (pattern_ == Pattern::kUniform) return scaled(random_at(key_seed_, position), keys_);
    if (pattern_ == Pattern::kZipf) return zipf_.key_for(random_at(key_seed_, position));
    if (pattern_ == Pattern::kTrace) return trace_.requests[position % trace_.requests.size()];
    return static_cast<uint32_t>(position % keys_);
  }

  Mix mix_;
  Pattern pattern_;
  uint32_t keys_;
  uint64_t op_seed_;
  uint64_t key_seed_;
  Zipf zipf_;
  Trace trace_;
};

}  // namespace bench
