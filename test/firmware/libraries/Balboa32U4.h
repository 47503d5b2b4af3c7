// Stands in for Pololu's library on the host. Each call that matters prints a line.
#pragma once
#include <stdint.h>
#include <stdio.h>

const int A1 = 1;
uint32_t now;
uint32_t millis() { return now; }
int analogRead(int) { return puts("analogRead"), 512; }
void ledYellow(bool) {}
void ledGreen(bool) {}
void ledRed(bool) {}
struct Balboa32U4ButtonA { bool isPressed() { return true; } };
struct Balboa32U4ButtonB { bool isPressed() { return false; } };
struct Balboa32U4ButtonC { bool isPressed() { return true; } };
struct Balboa32U4Motors {
  static void setSpeeds(int left, int right) { printf("setSpeeds %d %d\n", left, right); }
};
struct Balboa32U4Encoders {
  static int getCountsLeft() { return 1029; }
  static int getCountsRight() { return -7; }
};
