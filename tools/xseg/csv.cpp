#include "tools/xseg/csv.hpp"

#include <span>

#include <fmt/format.h>

#include "peers/common/bytes/escape.hpp"

namespace xseg_tool {
namespace {

using xseg::Status;

// Whether the client gets no error. A miss and a failed condition are not errors.
bool is_success(Status status) {
  return status == Status::kOk || status == Status::kNotFound || status == Status::kNotStored ||
         status == Status::kExists || status == Status::kNeedsRoom;
}

// The apostrophe keeps a spreadsheet from reading a formula, a number or a date.
std::string key_field(std::string_view key) {
  const auto is_plain = [](unsigned char c) {
    return std::isalnum(c) != 0 || c == '-' || c == '.' || c == '_' || c == ':' || c == '/';
  };
  return key.empty() ? "" : '\'' + bytes::percent_encoded(key, is_plain);
}

}  // namespace

std::string SampleCsv::heading() const {
  return fmt::format(
      "version,unix_us,origin,thread,stream,op,status,ok,received_ns,enqueued_ns,dequeued_ns,"
      "sent_ns,answered_ns,returned_ns,replied_ns,port,path,one_in,dropped_before{}\n",
      options.shows_keys ? ",key" : "");
}

void SampleCsv::append_row(std::string& text, const xseg::Sample& sample) const {
  const auto append_time = [&](char separator, int64_t time_ns) {
    text += separator;
    if (time_ns != 0) text += fmt::format_int(time_ns - start_ns).c_str();
  };
  const xseg::SampleHead& head = sample.head;
  const std::span stops(sample.hops.data(), head.hop_count);
  const xseg::SampleHop last = stops.empty() ? xseg::SampleHop{} : stops.back();
  fmt::format_to(std::back_inserter(text), "{},{},{},{},{},{},{},{:d}", kVersion,
                 head.received_ns / 1000, bytes::uri_encoded(head.origin.view()), head.thread,
                 head.stream, name_of(head.op), xseg::name_of(head.status),
                 is_success(head.status));
  for (const int64_t time_ns : {head.received_ns, head.enqueued_ns, last.dequeued_ns, last.sent_ns,
                                last.answered_ns, head.returned_ns, head.replied_ns}) {
    append_time(',', time_ns);
  }
  text += ',' + bytes::uri_encoded(last.port.view()) + ',';
  for (const xseg::SampleHop& stop : stops) {
    if (&stop != stops.data()) text += ' ';
    text += bytes::uri_encoded(stop.port.view());
    for (const int64_t time_ns : {stop.dequeued_ns, stop.sent_ns, stop.answered_ns}) {
      append_time(':', time_ns);
    }
  }
  fmt::format_to(std::back_inserter(text), ",{},{}", options.one_in, head.dropped_before);
  if (options.shows_keys) text += ',' + key_field({sample.key.data(), head.key_size});
  text += '\n';
}

}  // namespace xseg_tool
