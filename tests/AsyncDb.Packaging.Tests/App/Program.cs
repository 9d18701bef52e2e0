#if RUN_IF_WORKER
// "forget" plays an app without the line, so that one slow publish serves both cases. Workers inherit the choice.
if (args is ["forget"])
{
    Environment.SetEnvironmentVariable("APP_FORGETS", "1");
}

if (Environment.GetEnvironmentVariable("APP_FORGETS") is null)
{
    AsyncDb.WorkerHost.RunIfWorker();
}
#endif

File.AppendAllText(Environment.GetEnvironmentVariable("APP_MAIN_LOG"), $"{Environment.ProcessId}\n");
try
{
    Console.WriteLine(string.Join('\n', await Checks.RunAsync()));
    return 0;
}
catch (Exception error)
{
    Console.WriteLine(error);
    return 1;
}
