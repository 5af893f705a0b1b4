@echo off
rem Double-click this on Windows. It installs cardiorec for this account, and leaves a shortcut on the desktop.
rem docs/start.md describes it. Keep the CR LF line ends: without them, cmd can miss a label.
setlocal
pushd "%~dp0"

set "REASON=Extract the whole zip file first, and open this file in the extracted folder."
if not exist pyproject.toml goto failed

set "PATH=%PATH%;%USERPROFILE%\.local\bin"
uv --version >nul 2>&1
if not errorlevel 1 goto install
echo Fetching uv, which installs Python programs, from astral.sh.
set "UV_INSTALL_DIR=%USERPROFILE%\.local\bin"
powershell -NoProfile -ExecutionPolicy Bypass -Command "irm https://astral.sh/uv/install.ps1 | iex"
set "REASON=uv could not be fetched. Check the internet connection."
uv --version >nul 2>&1
if errorlevel 1 goto failed

:install
echo Installing cardiorec. This can take several minutes.
set "REASON=The lines above say why. If cardiorec is running, quit it and try again."
rem A Python for x86-64 also runs on an ARM computer, and more packages are ready-built for it.
uv tool install --force --reinstall-package cardiorec --python cpython-3.13-windows-x86_64-none .
if errorlevel 1 goto failed

set "REASON=It does not start. The lines above say why."
rem PowerShell finds a desktop that OneDrive has moved, and reads a path with letters of any language.
powershell -NoProfile -Command "$ErrorActionPreference = 'Stop'; [Console]::OutputEncoding = [Text.Encoding]::UTF8; $programs = uv tool dir --bin; & (Join-Path $programs 'cardiorec.exe') --version; if ($LASTEXITCODE) { exit 2 }; $link = (New-Object -ComObject WScript.Shell).CreateShortcut((Join-Path ([Environment]::GetFolderPath('Desktop')) 'cardiorec.lnk')); $link.TargetPath = [string](Join-Path $programs 'cardiorec-app.exe'); $link.Save()"
if errorlevel 2 goto failed
if errorlevel 1 goto no_shortcut
echo.
echo cardiorec is installed. To start it, double-click cardiorec on your desktop.
pause
exit /b 0

:no_shortcut
echo.
echo cardiorec is installed, but has no shortcut. To start it, open cardiorec-app.exe in this folder:
uv tool dir --bin
pause
exit /b 0

:failed
echo.
echo cardiorec was not installed. %REASON%
pause
exit /b 1
