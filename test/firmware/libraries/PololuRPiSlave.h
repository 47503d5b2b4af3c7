// Stands in for Pololu's library on the host. Each call that matters prints a line.
#pragma once

template <class Buffer, unsigned stretchUs>
struct PololuRPiSlave {
  Buffer buffer;
  void init(uint8_t address) { printf("init %d\n", address); }
  void updateBuffer() { puts("updateBuffer"); }
  void finalizeWrites() {
    printf("finalizeWrites ");
    for (unsigned i = 0; i < sizeof buffer; i++) printf("%02x", ((uint8_t*)&buffer)[i]);
    puts("");
  }
};
