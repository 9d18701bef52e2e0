namespace AsyncDb.TestApp;

/// <summary>Plays a worker. Each step is "read" (one frame), "exit", or bytes to send in hex. After the last it falls silent.</summary>
internal static class ScriptedPeer
{
    public static async Task PlayAsync(string[] steps)
    {
        using var input = new BinaryReader(Console.OpenStandardInput());
        using var output = Console.OpenStandardOutput();
        foreach (var step in steps)
        {
            switch (step)
            {
                case "read": input.ReadBytes(input.ReadInt32()); break;
                case "exit": return;
                default: output.Write(Convert.FromHexString(step)); break;
            }
        }

        // Deaf to the end of its input too, so that only a kill ends it in time.
        await Task.Delay(TimeSpan.FromMinutes(5));
    }
}
