// Counts its own runs in the cache, with no socket.
//
//   skerry-visits SEGMENT

#include <iostream>

#include "xseg/client.hpp"

int main(int argc, char** argv) {
  try {
    xseg::Client client(argc > 1 ? argv[1] : "");

    const std::vector<xseg::Command> batch{
        {.op = xseg::Op::kAdd, .key = "visits", .value = "0"},
        {.op = xseg::Op::kIncrement, .key = "visits", .delta = 1}};
    const xseg::Client::Reply count = client.call_all(batch).back();
    if (!count.ok()) throw std::runtime_error(std::string(name_of(count.status)));

    client.set("greeting", "visit " + std::to_string(count.number), client.now() + 60);
    std::cout << client.get("greeting").value << '\n';
    return 0;
  } catch (const std::exception& error) {
    std::cerr << error.what() << '\n';
    return 1;
  }
}
