if (args is [PlatformChecks.Hold])
{
    await PlatformChecks.HoldAsync();
    return;
}

// In UTF-8, whatever the console's code page.
Console.SetOut(new StreamWriter(Console.OpenStandardOutput()) { AutoFlush = true });
Console.WriteLine(string.Join('\n', await Checks.RunAsync()));
await PlatformChecks.RunAsync();
