#include "peers/nbd/connection.hpp"

namespace nbd {
namespace {

constexpr size_t kMostOrders = 256;
constexpr size_t kBudgetBytes = size_t{8} << 20;
constexpr unsigned kLongestNegotiationSeconds = 60;

}  // namespace

bool Connection::pump() {
  stream_.write(out_);
  if (stream_.is_broken()) takes_orders_ = false;
  take_orders();
  if (stream_.can_read() && has_room()) {
    stream_.read(in_, 0);
    take_orders();
    if (stream_.at_end()) takes_orders_ = false;
  }
  return (stream_.can_read() && has_room()) || (stream_.can_write() && !out_.empty());
}

void Connection::on_tick() {
  in_.trim();
  out_.trim();
  if (!codec_.is_negotiating() || ++seconds_negotiating_ < kLongestNegotiationSeconds) return;
  takes_orders_ = false;
  out_.clear();
}

bool Connection::has_room() const {
  return takes_orders_ && orders_ < kMostOrders && order_bytes_ + out_.size() < kBudgetBytes;
}

void Connection::take_orders() {
  for (std::optional<Order> order; has_room() && codec_.step(in_, order);) {
    if (order) scheduler_.adopt(serve(*order));
  }
  if (codec_.is_over()) takes_orders_ = false;
}

// A write keeps its payload, in case it has to be sent again.
Xjob<> Connection::serve(Order order) {
  std::string data(order.payload);
  if (order.type == wire::Type::kRead) data.resize(order.length);
  ++orders_;
  order_bytes_ += data.size();
  const xseg::Status status = co_await striper_.carry_out(order, data);
  --orders_;
  order_bytes_ -= data.size();
  striper_.count(order, status);
  codec_.reply(order, status, data);
}

}  // namespace nbd
